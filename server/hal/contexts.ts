import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { Init } from "../base/base.js";
import { stateOf } from "../base/footprint.js";
import { defineKind } from "../base/handles.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Adapter } from "./adapter.js";
import type { Hal } from "./hal.js";
import type { Request } from "./request.js";

/** A DMA transfer context. With no request and no cancel it is fresh. */
export class Context {
  /** Undefined until it is initialised. */
  adapter: Adapter | undefined;
  /** Its latest request since then. */
  request: Request | undefined;
  cancelled = false;
  /** KMDF dialect: a cancel lost the race, and takes the next allocation instead. */
  doomed = false;
  /** CancelMappedTransfer's mark. The flush clears it, and so does the end of the request. */
  transferCancelled = false;

  constructor(readonly handle: bigint) {}
}

export const CONTEXT = defineKind<Context>("transfer context");

export function createTransferContext(m: Hal): Init<ResponseOf<"createTransferContext">> {
  return { transferContext: makeContext(m).handle };
}

export function initializeDmaTransferContext(
  m: Hal,
  adapter: Adapter,
  { transferContext, caller }: RequestOf<"initializeDmaTransferContext">,
): Init<ResponseOf<"initializeDmaTransferContext">> {
  const context = transferContext === 0n ? makeContext(m) : m.handles.get(CONTEXT, transferContext);
  // KMDF initialises a context for each transaction that runs on the registers it has reserved.
  const { request } = context;
  const reserved =
    caller?.framework && request?.adapter === adapter && request.inUse && !request.waiting;
  if (!reserved) requireUnused(context);
  m.footprint?.write(Number(context.handle));
  // Calls on those registers read `transferCancelled` as part of the adapter's state.
  if (reserved) m.footprint?.write(stateOf(adapter));
  edit(context).adapter = adapter;
  if (!reserved) edit(context).request = undefined;
  edit(context).cancelled = false;
  edit(context).doomed = false;
  edit(context).transferCancelled = false;
  return { transferContext: context.handle };
}

export function freeTransferContext(m: Hal, request: RequestOf<"freeTransferContext">): undefined {
  const context = m.handles.get(CONTEXT, request.transferContext);
  requireUnused(context);
  m.handles.free(context.handle);
}

export function contextOf(m: Hal, adapter: Adapter, handle: bigint): Context {
  const context = m.handles.get(CONTEXT, handle);
  if (context.adapter === adapter) return context;
  if (!context.adapter) {
    throw refuse(
      "context-not-initialised",
      say`transfer context ${handle} is not initialised. Call InitializeDmaTransferContext first.`,
    );
  }
  throw refuse(
    "mismatched-arguments",
    say`transfer context ${handle} was initialised for adapter ${context.adapter.handle}, not for
      adapter ${adapter.handle}.`,
  );
}

export function requireUnused({ handle, request }: Context): void {
  if (!request?.inUse) return;
  const [state, advice] = request.waiting
    ? ["waits", "Cancel that request"]
    : ["holds resources", "Release them"];
  throw refuse(
    "context-in-use",
    say`transfer context ${handle} still ${state} (${request.call}). ${advice} first, or use another
      context.`,
  );
}

function makeContext(m: Hal): Context {
  return m.handles.add(CONTEXT, (handle) => new Context(handle));
}
