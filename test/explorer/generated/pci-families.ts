import { DevicePower, DISPATCH_LEVEL, InterruptKind } from "dmad";
import { createModelDevice } from "../../../client/devices/index.js";
import { nothing, read } from "./instructions.js";

const TABLE = 16;

/** A write sets its causes, which a read takes. It raises a cause of its own once a write has armed it. */
function createFunction(k) {
  return createModelDevice(k, {
    registerBlocks: [{ length: 64 }],
    capabilities: { msiX: { entries: 2, tableOffset: TABLE } },
    state: { causes: 0, armed: false },
    async write(context, { offset, value }) {
      if (offset === 4) context.state.armed = value !== 0n;
      else context.state.causes = Number(value);
    },
    read({ state }, { offset }) {
      const { causes } = state;
      if (offset === 0) state.causes = 0;
      return causes;
    },
    interrupting: ({ causes }) => causes !== 0,
    actions: [
      {
        when: ({ armed }) => armed,
        run({ state }) {
          state.causes |= 4;
        },
      },
    ],
  });
}

const setPower = (k, w, n) =>
  k.setDevicePower({ ...w.pci, power: n ? DevicePower.D3 : DevicePower.D0 }).then(nothing);

export const PCI_FAMILIES = {
  messages: {
    async setUp(k, w) {
      w.messages = await createFunction(k);
      await k.assignInterrupts({ ...w.messages, kind: InterruptKind.MSI_X });
      w.serveMessage = (k, { message }) => k.interlockedAdd({ ...w.cells[message], value: 16 });
      await k.connectInterrupt({ ...w.messages, serviceRoutine: w.serveMessage });
    },
    instructions: {
      read,
      send: (k, w, message) => k.raiseInterrupt({ ...w.messages, message }).then(nothing),
      sendSecond: (k, w) => k.raiseInterrupt({ ...w.messages, message: 1 }).then(nothing),
      connectSecond: (k, w) =>
        k
          .connectInterrupt({ ...w.messages, message: 1, serviceRoutine: w.serveMessage })
          .then(nothing),
      disconnectMessage: (k, w, message) =>
        k.connectInterrupt({ ...w.messages, message }).then(nothing),
      async lockMessage(k, w, message, me) {
        await k.acquireInterruptLock({ ...w.messages, message });
        const { value } = await k.interlockedExchange({ ...w.cells[message], value: me + 1 });
        await k.releaseInterruptLock({ ...w.messages, message });
        return value;
      },
      maskFirst: (k, w, value) =>
        k.writeRegister({ ...w.messages, offset: TABLE + 12, value }).then(nothing),
      pendingBits: async (k, w) =>
        Number((await k.readRegister({ ...w.messages, offset: TABLE + 32 })).value),
      assignAgain: (k, w) =>
        k.assignInterrupts({ ...w.messages, kind: InterruptKind.MSI_X }).then(nothing),
    },
  },
  sharedLine: {
    async setUp(k, w) {
      w.pci = await createFunction(k);
      const { pci } = w;
      // With 1 in the first cell it only looks at its causes, and with 2 it claims every call.
      async function serviceRoutine(k) {
        const { value: mistake } = await k.readCell(w.cells[0]);
        const { value } = await k.readRegister({ ...pci, offset: mistake === 1 ? 4 : 0 });
        return { claimed: value !== 0n || mistake === 2 };
      }
      await k.connectInterrupt({ ...pci, irql: DISPATCH_LEVEL, serviceRoutine });
    },
    instructions: {
      setPower,
      mistake: (k, w, n) => k.writeCell({ ...w.cells[0], value: n + 1 }).then(nothing),
      cause: (k, w, value) => k.writeRegister({ ...w.pci, value }).then(nothing),
      armAction: (k, w, value) => k.writeRegister({ ...w.pci, offset: 4, value }).then(nothing),
      causes: async (k, w) => Number((await k.readRegister({ ...w.pci, offset: 4 })).value),
      otherDevice: (k, w) => k.raiseInterrupt({ ...w.pci, otherDevice: true }).then(nothing),
      disableLine: (k, w, n) =>
        k.writePciConfig({ ...w.pci, offset: 5, data: Uint8Array.of(4 * n) }).then(nothing),
    },
  },
};
