// The device of large.c. It follows a table of descriptors, and sends or expects the bytes 0, 1, 2
// and so on, which are also what `dmad check` writes.
import { createModelDevice } from "dmad/driver";

const [TABLE, READ, WRITE, DONE, MOVED] = [0x00, 0x08, 0x0c, 0x10, 0x14];
const [SCRATCH, SCRATCH_ACCESSES, PEEK] = [0x18, 0x1c, 0x20];
const DESCRIPTOR_BYTES = 16;
const PERIOD = Uint8Array.from({ length: 256 }, (_, index) => index);

const streamAt = (position, length) =>
  Buffer.alloc(length + (position % 256), PERIOD).subarray(position % 256);

async function transfer(context, { work }) {
  const { state } = context;
  const table = Buffer.from(await context.readMemory(state.table, state.count * DESCRIPTOR_BYTES));
  state.moved = 0;
  for (let at = 0; at < table.length; at += DESCRIPTOR_BYTES) {
    const address = table.readBigUInt64LE(at);
    const bytes = streamAt(table.readUInt32LE(at + 12), table.readUInt32LE(at + 8));
    const arrived =
      work === READ
        ? await context.writeMemory(address, bytes)
        : bytes.equals(await context.readMemory(address, bytes.length));
    if (arrived) state.moved += bytes.length;
  }
  state.done = 1;
}

export default (k) =>
  createModelDevice(k, {
    registerBlocks: [{ length: 64 }],
    pci: { vendorId: 0x1234, deviceId: 0x0010 },
    state: { table: 0n, count: 0, done: 0, moved: 0, scratch: 0, accesses: 0, peeked: 0 },
    read({ state }, { offset }) {
      if (offset === SCRATCH) state.accesses++;
      const registers = {
        [DONE]: state.done,
        [MOVED]: state.moved,
        [SCRATCH]: state.scratch,
        [SCRATCH_ACCESSES]: state.accesses,
        [PEEK]: state.peeked,
      };
      return registers[offset] ?? 0;
    },
    async write(context, { offset, value }) {
      const { state } = context;
      if (offset === TABLE) state.table = value;
      else if (offset === DONE) state.done = 0;
      else if (offset === SCRATCH) {
        state.scratch = Number(value);
        state.accesses++;
      } else if (offset === PEEK) {
        state.peeked = Buffer.from(await context.readMemory(value, 4)).readUInt32LE();
      } else if (offset === READ || offset === WRITE) {
        state.count = Number(value);
        await context.queueWork(offset, { transfer: true });
      }
    },
    work: transfer,
    interrupting: (state) => state.done === 1,
  });
