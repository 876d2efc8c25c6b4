import { createModelDevice } from "../../client/devices/index.js";

/** Reading gives the number of earlier reads of it. */
export const TICKET = 0;
/** Writing 0 queues work, and 1 withdraws it. Reading gives how much work has been done. */
export const WORK_DONE = 4;
/** The fault that struck the latest work. */
export const FAULT = 8;

export const counter = (k) =>
  createModelDevice(k, {
    registerBlocks: [{ length: 12 }],
    state: { tickets: 0, done: 0, fault: 0 },
    async read(context, { offset }) {
      const { state } = context;
      // A call in the middle, where another task could come in if a model were not atomic.
      await context.readStorage(0, 1);
      if (offset === TICKET) return state.tickets++;
      return offset === WORK_DONE ? state.done : state.fault;
    },
    write: (context, { value }) =>
      value ? context.withdrawWork(0) : context.queueWork(0, { transfer: true }),
    work({ state }, { fault }) {
      state.done++;
      state.fault = fault;
    },
  });
