// What a report says in the terms of a driver's C source.
import { statSync } from "node:fs";
import { basename } from "node:path";
import { readText } from "../../client/driver/project/decode.js";
import { placeOf } from "../../client/user-frames.js";
import type { Finding, Stack, StackFrame } from "../../gen/dma/v1/common_pb.js";
import type { TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import { printable } from "./printable.js";

const MAX_SOURCE_BYTES = 8 << 20;
const MAX_LINE = 160;
const MAX_LISTED = 20;

type Frame = Pick<StackFrame, "function" | "file" | "line">;

/** Where a thread stood in C, or where something happened earlier. */
export interface ReportStack {
  /** A thread's name, or what happened there, such as "freed". Empty for the failure itself. */
  what: string;
  /** Innermost first. */
  frames: { function: string; file: string; line: number }[];
}

export function toStacks(stacks: readonly Stack[]): ReportStack[] {
  return stacks.map(({ what, frames }) => ({
    what,
    frames: frames.map(({ function: name, file, line }) => ({ function: name, file, line })),
  }));
}

/** A warning about a driver's C code. */
export interface ReportWarning {
  rule: string;
  message: string;
  stacks: ReportStack[];
}

/** It tells of a gap in what was checked, rather than of a fault at its line. */
export const NOT_EXERCISED = "callback-not-exercised";

/**
 * One for each rule and set of lines, and one for each list of callbacks that are not exercised.
 * No schedule is shown with them, so they cite no event.
 */
export function toWarnings(findings: readonly Finding[]): ReportWarning[] {
  const warnings = new Map<string, ReportWarning>();
  for (const { rule, message, stacks } of findings) {
    const lines = stacks.map(({ frames: [top] }) => `${top?.file}:${top?.line}`);
    const text = message.replace(/^\w+ at #\d+: /, "");
    const key = rule === NOT_EXERCISED ? text : [rule, ...lines.sort()].join();
    if (stacks.length === 0 || warnings.has(key)) continue;
    warnings.set(key, { rule, message: text, stacks: toStacks(stacks) });
  }
  return [...warnings.values()];
}

/** The note under a row: "KeSetEvent in Dpc at driver.c:41", or only where the call is. */
export function placeText({ inside, stack, source, name, findings }: TraceEvent): string {
  const broken = source ? undefined : findings[0]?.stacks[0]?.frames[0];
  if (broken) return `in ${broken.function} at ${basename(broken.file)}:${broken.line}`;
  const called = inside && inside !== name ? `${inside} ` : "";
  return `${called}${stack[0] ? `in ${stack[0].function} ` : ""}${source && `at ${source}`}`.trim();
}

/** Only C is read, since a daemon's report could name any file. Empty if it cannot be. */
export function sourceLines(file: string): string[] {
  try {
    const stats = statSync(file);
    if (!/\.(c|h|inl)$/i.test(file) || !stats.isFile() || stats.size > MAX_SOURCE_BYTES) return [];
    return readText("the source", file).split("\n");
  } catch {
    // The report may come from another host.
    return [];
  }
}

function sourceLine({ file, line }: Frame): string {
  return (sourceLines(file)[line - 1] ?? "").replaceAll("\t", " ").trim().slice(0, MAX_LINE);
}

export function stacksText(stacks: readonly ReportStack[], indent = ""): string {
  const lines = stacks
    .filter(({ frames }) => frames.length > 0)
    .flatMap(({ what, frames }) => [
      what ? `${what}:` : "Where it happened:",
      ...frames.flatMap((frame) => {
        const source = sourceLine(frame);
        return [`  ${frame.function} (${placeOf(frame)})`, ...(source ? [`      ${source}`] : [])];
      }),
    ]);
  return lines.map((line) => printable(indent + line)).join("\n");
}

/** What a search without a failure has covered. */
export function coverageText(covered: {
  lines: { ran: number; total: number };
  unreached: readonly Frame[];
}): string {
  const { ran, total } = covered.lines;
  if (total === 0) return "";
  const share = `${Math.floor((100 * ran) / total)}% of the driver's lines ran: ${ran} of ${total}.`;
  return `${share}\n${unreachedText(covered.unreached)}`;
}

function unreachedText(unreached: readonly Frame[]): string {
  if (unreached.length === 0) return "Every function of the driver was reached.";
  const lines = unreached
    .slice(0, MAX_LISTED)
    .map((frame) => `  ${frame.function} (${basename(frame.file)}:${frame.line})`);
  const more = unreached.length - lines.length;
  if (more > 0) lines.push(`  and ${more} more, which --json and --coverage list`);
  return ["No schedule reached these functions:", ...lines].map(printable).join("\n");
}
