import type { Segment } from "../../gen/dma/v1/common_pb.js";
import { Hash } from "../protocol/hash.js";
import type { Fiber, Stop } from "./fiber.js";

const hash = new Hash();

/** What a fiber has done in its driver up to a stop. Undefined if it is in no driver. */
export function reportOf(
  fiber: Fiber,
  stop: Stop,
): { segment: Segment; source: string } | undefined {
  const report = fiber.reporter?.takeReport();
  if (report?.loopStack === undefined || !fiber.host.exploring || !("method" in stop))
    return report;
  const { segment, loopStack } = report;
  const { low, high } = fiber.freeze();
  segment.stateHash = (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);
  hash.reset().add(loopStack);
  hash.addScalar(stop.method.name);
  hash.addMessage(stop.request);
  segment.place = hash.finish().low >>> 0 || 1;
  return report;
}
