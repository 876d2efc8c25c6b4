// npm run bench [-- --json] [-- --only TEXT]. docs/performance.md has the method.
import { parseArgs } from "node:util";
import { checkRows } from "./check.mjs";
import { embeddedRows } from "./embedded.mjs";
import { explorerRows } from "./explorer.mjs";
import { scaleRows } from "./scale.mjs";
import { transportRows } from "./transport.mjs";

const { values: flags } = parseArgs({
  options: { json: { type: "boolean" }, only: { type: "string", default: "" } },
});
const rows = [
  ...transportRows,
  ...embeddedRows,
  ...scaleRows,
  ...explorerRows,
  ...checkRows,
].filter(({ name }) => name.includes(flags.only));
const figure = (value) => Number(value.toPrecision(3)).toLocaleString("en-US");

const results = [];
for (const { name, unit, atLeast, atMost, measure } of rows) {
  const { work, baseline } = await measure();
  const ratio = Number((work / baseline).toPrecision(3));
  const met = atLeast === undefined ? work / baseline <= atMost : work / baseline >= atLeast;
  results.push({ name, ratio, target: atLeast ?? atMost, met });
  const target = atLeast === undefined ? `at most ${atMost}` : `at least ${atLeast}`;
  const line = `${name}\n  ${figure(work)} against ${figure(baseline)} ${unit}: ratio ${ratio}, target ${target}, ${met ? "met" : "MISSED"}`;
  (flags.json ? console.error : console.log)(line);
}
if (flags.json) console.log(JSON.stringify(results));
