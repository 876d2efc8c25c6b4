import type { Caller, Routine } from "../gen/dma/v1/common_pb.js";
import { Code, DmadError } from "./protocol/error.js";
import type { Method } from "./thread.js";

/** The message for what a caller wrote. `register` gives each function in it a `Routine`. */
export function requestOf(
  method: Method,
  init: unknown,
  caller: Caller | undefined,
  register: (run: unknown) => Routine,
  maxDataBytes: number,
): Record<string, unknown> {
  const request = method.build(init, register);
  const stated = request.caller as Caller | undefined;
  const thread = caller?.thread ?? 0;
  request.caller = stated
    ? { ...(caller ?? stated), machine: "", agent: 0, thread, irql: stated.irql }
    : caller;
  if (stated?.framework) (request.caller as Caller).framework = true;
  // gRPC would answer an oversized message by ending the whole stream.
  if (request.data && (request.data as Uint8Array).length > maxDataBytes) {
    throw new DmadError(
      Code.RESOURCE_EXHAUSTED,
      `Over the limit of ${maxDataBytes} bytes read or written by one call. Write in pieces, or use dmad serve --max-data-bytes, --limit dataBytes=N with dmad check or explore, or limits.dataBytes in dmad/testing.`,
    );
  }
  return request;
}
