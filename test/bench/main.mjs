// npm run bench [-- --json] [-- --only TEXT]. docs/performance.md has the method.
import { parseArgs } from "node:util";
import { checkRows } from "./check.mjs";
import { driverRows } from "./drivers.mjs";
import { embeddedRows } from "./embedded.mjs";
import { explorerRows } from "./explorer.mjs";
import { jobsRows } from "./jobs.mjs";
import { scaleRows } from "./scale.mjs";
import { stateRows } from "./states.mjs";
import { transportRows } from "./transport.mjs";

const { values: flags } = parseArgs({
  options: {
    json: { type: "boolean" },
    only: { type: "string", default: "" },
  },
});
const rows = [
  ...transportRows,
  ...embeddedRows,
  ...scaleRows,
  ...explorerRows,
  ...stateRows,
  ...driverRows,
  ...jobsRows,
  ...checkRows,
].filter(({ name }) => name.includes(flags.only));
const figure = (value) => Number(value.toPrecision(3)).toLocaleString("en-US");

const print = flags.json ? console.error : console.log;
const results = [];
for (const { name, unit, atLeast, atMost, skip, measure } of rows) {
  const reason = skip?.();
  if (reason) {
    print(`${name}\n  skipped: ${reason}`);
    continue;
  }
  // What an earlier row left, up to 400 MiB, would slow this one.
  gc();
  let work, baseline;
  try {
    ({ work, baseline } = await measure());
  } catch (error) {
    // The other rows are still worth having.
    print(`${name}\n  FAILED: ${error.message}`);
    results.push({ name, ratio: null, target: atLeast ?? atMost, met: false });
    process.exitCode = 1;
    continue;
  }
  const ratio = Number((work / baseline).toPrecision(3));
  const met = atLeast === undefined ? work / baseline <= atMost : work / baseline >= atLeast;
  results.push({ name, ratio, target: atLeast ?? atMost, met });
  const target = atLeast === undefined ? `at most ${atMost}` : `at least ${atLeast}`;
  const line = `${name}\n  ${figure(work)} against ${figure(baseline)} ${unit}: ratio ${ratio}, target ${target}, ${met ? "met" : "MISSED"}`;
  print(line);
}
if (flags.json) console.log(JSON.stringify(results));
