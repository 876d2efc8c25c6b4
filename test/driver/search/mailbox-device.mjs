// The device of mailbox.h, which describes its registers.
import { createModelDevice } from "dmad/driver";

const [ADDRESS, SCRATCH, SEEN, CAUSE] = [0x00, 0x08, 0x0c, 0x10];
const [LOOK_NOW, LOOK, _FILL, READY, RAISE] = [0x18, 0x1c, 0x20, 0x24, 0x28];
/** The second half of a fill, which the driver can run before. */
const FINISH = 0;

async function look(context) {
  const bytes = Buffer.from(await context.readMemory(context.state.address, 8));
  context.state.seen = 1 + bytes.readInt32LE(0) + 16 * bytes.readInt32LE(4);
}

async function work(context, { work }) {
  const { state } = context;
  if (work === LOOK) await look(context);
  else if (work === READY) state.scratch = 9;
  else if (work === RAISE) state.cause = 1;
  else if (work === FINISH) await context.writeMemory(state.address, Uint8Array.of(1, 0, 0, 0));
  else {
    await context.writeMemory(state.address + 4n, Uint8Array.of(7, 0, 0, 0));
    await context.queueWork(FINISH);
  }
}

export default (k) =>
  createModelDevice(k, {
    registerBlocks: [{ length: 64 }],
    pci: { vendorId: 0x1234, deviceId: 0x0011 },
    state: { address: 0n, scratch: 0, seen: 0, cause: 0 },
    read: ({ state }, { offset }) =>
      ({ [SCRATCH]: state.scratch, [SEEN]: state.seen, [CAUSE]: state.cause })[offset] ?? 0,
    async write(context, { offset, value }) {
      if (offset === ADDRESS) context.state.address = value;
      else if (offset === SCRATCH) context.state.scratch = Number(value);
      else if (offset === CAUSE) context.state.cause = 0;
      else if (offset === LOOK_NOW) await look(context);
      else if (offset >= LOOK) await context.queueWork(offset);
    },
    work,
    interrupting: (state) => state.cause !== 0,
  });
