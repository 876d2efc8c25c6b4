import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { type Segment, Severity, type Stack } from "../../gen/dma/v1/common_pb.js";
import { inRange, requireKnown, requireRuleName } from "../base/arguments.js";
import { type Init, Scheduling } from "../base/base.js";
import { type Limits, requireWithin } from "../base/limits.js";
import type { Kernel } from "./kernel.js";

// The calls of an agent that hosts a driver's own code.

const MAX_STACKS = 8;
const MAX_FRAMES = 64;
const MAX_OUTPUT_LINES = 256;
const MAX_TEXT = 1024;

/** Whether the explorer is running a hosted driver on this machine. */
export function isHostedSearch(m: Kernel): boolean {
  return m.scheduling === Scheduling.EXPLORED && m.memory.hosted.length > 0;
}

export function tryAllocation(m: Kernel): Init<ResponseOf<"tryAllocation">> {
  return { fails: m.faults.allocationFails() };
}

export function reportFinding(
  m: Kernel,
  request: RequestOf<"reportFinding">,
): Init<ResponseOf<"reportFinding">> {
  const { rule, message, stacks } = request;
  requireRuleName("rule", rule);
  requireKnown("severity", request.severity, Severity);
  checkStacks(stacks);
  if (request.unlessAllocationFailed && m.faults.hasFailedAllocation()) return { excused: true };
  m.reportForAgent({ rule, severity: request.severity || Severity.ERROR, stacks }, message);
  return {};
}

/** A trace keeps a segment's stack and output, so their size is bounded. */
export function checkSegment(limits: Limits, segment: Segment): void {
  const { reads, plain, stores, bufferAccesses, output, stack, inside } = segment;
  requireWithin(limits, "fieldsPerMessage", reads.length + plain.length);
  const stored = stores.reduce((sum, { data }) => sum + data.length, 0);
  requireWithin(limits, "dataBytes", stored);
  inRange("The number of lines of output", output.length, 0, MAX_OUTPUT_LINES);
  for (const { text, source } of output) checkText(text + source);
  checkStack(stack, inside);
  for (const access of bufferAccesses) checkStack(access.stack, "");
}

function checkStacks(stacks: readonly Stack[]): void {
  inRange("The number of stacks", stacks.length, 0, MAX_STACKS);
  for (const { what, frames } of stacks) checkStack(frames, what);
}

function checkStack(frames: Stack["frames"], title: string): void {
  checkText(title);
  inRange("The number of frames", frames.length, 0, MAX_FRAMES);
  for (const frame of frames) checkText(frame.function + frame.file);
}

function checkText({ length }: string): void {
  inRange("The length of a line of output, or of a frame's names,", length, 0, MAX_TEXT);
}
