// JUnit XML. The search is one test case, whose name stays the same whether it passes or fails.
import { stacksText } from "../driver-text.js";
import { type ExploreFailure, isUnproved, verdictText } from "../explore-report.js";
import { printable, printableLines } from "../printable.js";
import type { FinishedSearch } from "./index.js";
import { belowWorkingDirectory, type Place, Places } from "./places.js";

const ENTITIES: Record<string, string> = { "&": "amp", "<": "lt", ">": "gt", '"': "quot" };

type Attributes = Record<string, string | number | undefined>;

export function junitXml({ title, result, report, text, seconds, files }: FinishedSearch): string {
  const { failure, otherFailures, verdict, shard, inconclusive, checks = [] } = report;
  const time = seconds.toFixed(3);
  const name = shard ? `search, shard ${shard.index}/${shard.count}` : "search";
  const testCase = (
    attributes: Attributes,
    place: Place | undefined,
    content: string[],
  ): string => {
    const file = place && (belowWorkingDirectory(place.file) ?? place.file);
    return element(
      "testcase",
      { classname: title, ...attributes, file, line: place?.line },
      content,
    );
  };

  const incomplete = isUnproved(report) && !inconclusive;
  const places = new Places(files, result.events);
  const first = testCase({ name, time }, failure ? places.ofProblem(failure) : places.fallback, [
    ...(incomplete ? [element("skipped", { message: `No proof. ${verdictText(report)}` })] : []),
    ...(inconclusive
      ? [element("error", { type: "inconclusive", message: inconclusive.join(" ") }, text)]
      : []),
    failure ? failureElement(failure, text) : element("system-out", {}, text),
  ]);
  // Only the first failure's events are known.
  const withoutEvents = new Places(files);
  const others = otherFailures.map((other, at) => {
    const { message, stacks, replay } = other;
    const body = [message, stacks && stacksText(stacks), replay && `Replay: ${replay}`];
    return testCase(
      { name: `${name}: failure ${at + 2}, ${other.rule || other.kind}`, time: 0 },
      withoutEvents.ofProblem(other),
      [failureElement(other, body.filter(Boolean).join("\n\n"))],
    );
  });

  const { schedules, states, completedBound } = report;
  const verdicts = Object.fromEntries(checks.map((it) => [`check.${it.name}`, it.verdict]));
  const properties = Object.entries({ verdict, schedules, states, completedBound, ...verdicts })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => element("property", { name, value }));
  const totals = {
    tests: 1 + others.length,
    failures: failure ? 1 + others.length : 0,
    errors: inconclusive ? 1 : 0,
  };
  const suite = element(
    "testsuite",
    { name: title, ...totals, skipped: Number(incomplete), time },
    [element("properties", {}, properties), first, ...others],
  );
  const root = element("testsuites", { name: "dmad", ...totals, time }, [suite]);
  return `<?xml version="1.0" encoding="UTF-8"?>\n${root}\n`;
}

function failureElement({ rule, kind, message }: ExploreFailure, body: string): string {
  return element("failure", { type: rule || kind, message: message.split("\n")[0] }, body);
}

/** The content is text, or else elements. */
function element(tag: string, attributes: Attributes, content: string | string[] = []): string {
  const written = Object.entries(attributes)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ` ${name}="${escaped(printable(String(value)))}"`)
    .join("");
  if (content.length === 0) return `<${tag}${written}/>`;
  const inner =
    typeof content === "string" ? escaped(printableLines(content)) : `\n${content.join("\n")}\n`;
  return `<${tag}${written}>${inner}</${tag}>`;
}

/** XML has no way to write half a surrogate pair, U+FFFE or U+FFFF. */
function escaped(text: string): string {
  return text
    .replace(/[\p{Cs}\ufffe\uffff]/gu, (unit) => `\\u${unit.charCodeAt(0).toString(16)}`)
    .replace(/[&<>"]/g, (character) => `&${ENTITIES[character]};`);
}
