// SARIF 2.1.0: a result for each failure and warning, and the failing schedule as thread flows.
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";
import type * as Sarif from "sarif";
import type { TraceEvent } from "../../../gen/dma/v1/trace_pb.js";
import { type ReportStack, toStacks } from "../driver-text.js";
import { laneOf, Narrator } from "../event-text.js";
import { exitCodeOf } from "../exit-code.js";
import { type ExploreFailure, verdictText } from "../explore-report.js";
import { printableJson, printableLines } from "../printable.js";
import { splitSchedule } from "../schedule-text.js";
import { Survey } from "../survey.js";
import type { FinishedSearch } from "./index.js";
import { belowWorkingDirectory, type Place, Places } from "./places.js";

const SCHEMA =
  "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";
const ROOT = "SRCROOT";
/** Of a longer schedule, the end is kept. Viewers refuse or cut a flow of many thousands. */
const MAX_FLOW_EVENTS = 1000;

export function sarifJson({ title, result, report, files }: FinishedSearch): string {
  const { failure, otherFailures, verdict, schedules, states, completedBound, shard } = report;
  const places = new Places(files, result.events);
  // Only the first failure's events are known.
  const withoutEvents = new Places(files);
  const results: Sarif.Result[] = [];
  if (failure)
    results.push({ ...failureResult(failure, places), ...codeFlows(result.events, places) });
  results.push(...otherFailures.map((other) => failureResult(other, withoutEvents)));
  for (const { rule, message, stacks } of result.report.warningExamples)
    results.push(resultOf(rule, "warning", { message, stacks: toStacks(stacks) }, withoutEvents));
  // A viewer shows a log with no results as a clean one.
  for (const message of report.inconclusive ?? [])
    results.push(resultOf("inconclusive", "error", { message }, withoutEvents));
  if (verdict === "budget" && !report.inconclusive) {
    const message = `The search is incomplete, so it is no proof. ${verdictText(report)}`;
    results.push(resultOf("search-incomplete", "warning", { message }, withoutEvents));
  }

  const rules = [...new Map(results.map(({ ruleId, level }) => [ruleId as string, level]))];
  const { version } = createRequire(import.meta.url)("dmad/package.json") as { version: string };
  const run: Sarif.Run = {
    tool: {
      driver: {
        name: "dmad",
        semanticVersion: version,
        rules: rules.map(([id, level]) => ({
          id,
          shortDescription: messageOf(id.replaceAll("-", " ")),
          defaultConfiguration: { level },
        })),
      },
    },
    automationDetails: { description: messageOf(`${title}\n${verdictText(report)}`) },
    invocations: [{ executionSuccessful: true, exitCode: exitCodeOf(report) }],
    originalUriBaseIds: { [ROOT]: { uri: pathToFileURL("./").href } },
    results,
    properties: { verdict, schedules, states, completedBound, shard, checks: report.checks },
  };
  const log: Sarif.Log = { $schema: SCHEMA, version: "2.1.0", runs: [run] };
  return `${printableJson(log)}\n`;
}

function failureResult(failure: ExploreFailure, places: Places): Sarif.Result {
  const { rule, kind, message, replay, preemptions, minimal, check } = failure;
  return {
    ...resultOf(rule || kind, "error", failure, places),
    message: messageOf(replay ? `${message}\nReplay: ${replay}` : message),
    properties: { replay, preemptions, minimal, check },
  };
}

function resultOf(
  ruleId: string,
  level: Sarif.Result.level,
  problem: { message: string; stacks?: ReportStack[] },
  places: Places,
): Sarif.Result {
  const place = places.ofProblem(problem);
  const stacks = (problem.stacks ?? []).map(({ what, frames }) => ({
    message: messageOf(what || "Where it happened"),
    frames: frames.map((frame) => ({ location: locationOf(frame) })),
  }));
  // The schema lets no stack be there twice.
  const distinct = [...new Map(stacks.map((stack) => [JSON.stringify(stack), stack])).values()];
  return {
    ruleId,
    level,
    message: messageOf(problem.message),
    ...(place && { locations: [locationOf(place)] }),
    ...(distinct.length > 0 && { stacks: distinct }),
  };
}

/** A flow for each thread. `executionOrder` is the event's number, which gives their interleaving. */
function codeFlows(trace: readonly TraceEvent[], places: Places): Pick<Sarif.Result, "codeFlows"> {
  const { race } = splitSchedule(trace);
  if (race.length === 0) return {};
  const narrator = new Narrator(Survey.of(race));
  for (const event of trace) narrator.names.learn(event);
  const flows = new Map<string, Sarif.ThreadFlow>();
  for (const event of race.slice(-MAX_FLOW_EVENTS)) {
    const id = laneOf(event);
    const flow: Sarif.ThreadFlow = flows.get(id) ?? {
      id,
      message: messageOf(id || "hardware"),
      locations: [],
    };
    flows.set(id, flow);
    const place = places.ofEvent(event);
    flow.locations.push({
      executionOrder: Number(event.sequence),
      importance: event.findings.length > 0 ? "essential" : "important",
      location: {
        ...(place && locationOf(place)),
        message: messageOf(`#${event.sequence} ${narrator.headline(event)}`),
      },
    });
  }
  const cut = race.length > MAX_FLOW_EVENTS ? `: its last ${MAX_FLOW_EVENTS} events` : "";
  const message = messageOf(`The failing schedule${cut}`);
  return { codeFlows: [{ message, threadFlows: [...flows.values()] }] };
}

function locationOf({ file, line, function: name }: Place): Sarif.Location {
  const path = belowWorkingDirectory(file)?.toWellFormed();
  const artifactLocation =
    path === undefined
      ? { uri: pathToFileURL(file).href }
      : { uri: path.split("/").map(encodeURIComponent).join("/"), uriBaseId: ROOT };
  return {
    physicalLocation: { artifactLocation, ...(line > 0 && { region: { startLine: line } }) },
    ...(name && { logicalLocations: [{ name, kind: "function" }] }),
  };
}

/** Even in SARIF's plain text, `{0}` is a placeholder and `[text](target)` a link. */
function messageOf(text: string): { text: string } {
  const plain = printableLines(text).replace(/[{}]/g, "$&$&");
  return { text: plain.includes("](") ? plain.replace(/[\\[\]]/g, "\\$&") : plain };
}
