// An IRP that the system sends to the top of a stack, and waits for.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { Awaitable } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { get, get64, set } from "../fields.js";
import { bytesReturned } from "./buffers.js";
import { sendIrp } from "./dispatch.js";
import {
  freeRequest,
  initializeIrp,
  nameOfLocation,
  nextLocation,
  Origin,
  STATE,
  sizeOfIrp,
  stateOf,
} from "./irp.js";

const { IRP } = nt;

export interface SystemRequest {
  /** The top of the stack. */
  readonly device: number;
  /** The machine's event by which a canceller can find it. */
  readonly file?: bigint;
  /** Fills in the IRP and its first location. */
  describe(irp: number, location: number): Awaitable<void>;
}

export interface Completion {
  readonly status: number;
  readonly information: bigint;
  /** What buffered I/O copies back to the caller. */
  readonly returned: Uint8Array;
  readonly reachedBus: boolean;
  /** The dispatch routine returned STATUS_PENDING. */
  readonly pended: boolean;
}

export async function sendAndWait(t: WdmThread, request: SystemRequest): Promise<Completion> {
  const { device, file = 0n } = request;
  const stackSize = get(t, device, nt.DEVICE_OBJECT.StackSize);
  const irp = t.allocate(sizeOfIrp(stackSize), { kind: "system IRP" });
  initializeIrp(t, irp, stackSize, Origin.SYSTEM);
  const state = stateOf(t, irp);
  const location = nextLocation(t, irp);
  await request.describe(irp, location);
  const { ioRequest } = await t.k.createIoRequest({ name: nameOfLocation(t, location), file });
  set(t, state, STATE.request, ioRequest);
  // Any other status means that it is complete: `sendIrp` has seen to that.
  const pended = (await sendIrp(t, device, irp)) === nt.STATUS_PENDING;
  if (pended || !get(t, state, STATE.completed)) await t.k.waitForObjects({ objects: [ioRequest] });

  const buffer = t.blockAt(get(t, state, STATE.systemBuffer));
  const count = Number(bytesReturned(t, irp, state));
  const completion = {
    status: get(t, irp, IRP.IoStatus.Status),
    information: get64(t, irp, IRP.IoStatus.Information),
    returned: buffer && count > 0 ? t.bytes(buffer.address, count) : new Uint8Array(),
    reachedBus: get(t, state, STATE.reachedBus) !== 0,
    pended,
  };
  // The IRP and its buffer stay, forbidden, so that a late use is named alike in every schedule.
  // They are cleared so that states do not differ by what is dead.
  const kept = IRP.IoStatus.offset;
  t.setBytes(irp + kept, new Uint8Array(sizeOfIrp(stackSize) - kept));
  if (buffer) t.fillBytes(buffer.address, buffer.size, 0);
  await freeRequest(t, ioRequest);
  return completion;
}
