import { DMA_SYNCHRONOUS_CALLBACK, IoAllocationAction, NtStatus, PAGE_SIZE } from "dmad";
import { expect } from "vitest";

export const ALLOCATORS = [
  "AllocateAdapterChannelEx",
  "GetScatterGatherListEx",
  "BuildScatterGatherListEx",
] as const;

export const description = {
  version: 3,
  master: true,
  scatterGather: true,
  dmaAddressWidth: 64,
  maximumLength: 64 * PAGE_SIZE,
};

export async function newAdapter(k, overrides = {}) {
  const { device } = await k.createDevice();
  const { adapter } = await k.ioGetDmaAdapter({
    device,
    description: { ...description, ...overrides },
  });
  return { adapter, device };
}

export async function newContext(k, { adapter, device }) {
  const { transferContext } = await k.initializeDmaTransferContext({ adapter });
  return { adapter, device, transferContext };
}

/** Takes an adapter and some registers. Gives the function that frees them. */
export async function hold(k, target, numberOfMapRegisters = 1) {
  const request = await newContext(k, target);
  const { status } = await k.allocateAdapterChannelEx({
    ...request,
    numberOfMapRegisters,
    flags: DMA_SYNCHRONOUS_CALLBACK,
  });
  expect(status).toBe(NtStatus.SUCCESS);
  return () => k.freeAdapterChannel(request);
}

/** A context, and one way to allocate with it through any of the three routines. */
export async function newRequest(k, allocator, target, registers = 2) {
  const handles = await newContext(k, target);
  const length = registers * PAGE_SIZE;
  const { mdl } = await k.allocateBuffer({ length });
  const { scatterGatherListSize } = await k.getDmaTransferInfo({ ...handles, mdl, length });
  const method = `${allocator[0].toLowerCase()}${allocator.slice(1)}`;
  const request = {
    handles,
    calls: 0,
    /** The map register base or the list that it was last given. */
    granted: undefined,
    inRoutine: async (_k) => {},
    async allocate(fields = {}) {
      const response = await k[method]({
        ...handles,
        numberOfMapRegisters: registers,
        mdl,
        length,
        scatterGatherLength: scatterGatherListSize,
        async executionRoutine(k, args) {
          request.calls++;
          request.granted = args.mapRegisterBase ?? args.scatterGatherList;
          await request.inRoutine(k);
          return IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS;
        },
        ...fields,
      });
      request.granted = response.mapRegisterBase || response.scatterGatherList || request.granted;
      return response;
    },
    cancel: (fields = {}) => k.cancelAdapterChannel({ ...handles, ...fields }),
    release: () =>
      allocator === "AllocateAdapterChannelEx"
        ? k.freeMapRegisters({
            ...handles,
            mapRegisterBase: request.granted,
            numberOfMapRegisters: registers,
          })
        : k.putScatterGatherList({ ...handles, scatterGatherList: request.granted }),
  };
  return request;
}

/** Asks until the machine's status passes. Each round trip is an event; nothing sleeps. */
export async function untilStatus(k, passes) {
  for (;;) {
    const status = await k.getStatus();
    if (passes(status)) return status;
  }
}

/** On a manual machine: takes every step, and lets each routine return. */
export async function takeAllSteps(k) {
  while ((await k.listSteps()).steps.length > 0) {
    const { sequence } = await k.getStatus();
    await k.takeStep();
    // TakeStep, the routine's call and its return.
    await untilStatus(k, (status) => status.sequence >= sequence + 3n);
  }
}

export function deferred() {
  const result = {} as { promise: Promise<unknown>; resolve: (value?) => void };
  result.promise = new Promise((resolve) => {
    result.resolve = resolve;
  });
  return result;
}

export const rulesOf = ({ findings }) => findings.map(({ rule }) => rule);
