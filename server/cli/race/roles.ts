import { setTimeout as sleep } from "node:timers/promises";
import type { Agent } from "../../../client/agent.js";
import { DMA_SYNCHRONOUS_CALLBACK, PAGE_SIZE } from "../../../client/protocol/constants.js";
import type { AdapterListControlRoutine, Thread } from "../../../client/thread.js";
import { IoAllocationAction, NtStatus } from "../../../gen/dma/v1/common_pb.js";
import type { Round } from "./judge.js";

export const POOL_REGISTERS = 8;
const REQUEST_REGISTERS = 2;
const PATIENCE_MS = 10_000;

export const ROUTINES = [
  "AllocateAdapterChannelEx",
  "GetScatterGatherListEx",
  "BuildScatterGatherListEx",
] as const;
export type RoutineName = (typeof ROUTINES)[number];

export interface Cue {
  readonly routine: RoutineName;
  /** Which of the two waits the request is to meet. */
  readonly contested: "adapter" | "pool";
  readonly delayMs: number;
}

/** A round has three acts. All agents finish one before any begins the next. */
export interface Role {
  prepare?(cue: Cue): Promise<void>;
  race(cue: Cue): Promise<Partial<Round>>;
  settle?(cue: Cue): Promise<Partial<Round>>;
}

const description = {
  version: 3,
  master: true,
  scatterGather: true,
  dmaAddressWidth: 64,
  maximumLength: POOL_REGISTERS * PAGE_SIZE,
};

async function allocator(k: Agent): Promise<Role> {
  const { device } = await k.createDevice();
  const { adapter } = await k.ioGetDmaAdapter({ device, description });
  const { transferContext } = await k.initializeDmaTransferContext({ adapter });
  const probe = (await k.initializeDmaTransferContext({ adapter })).transferContext;
  const range = {
    mdl: (await k.allocateBuffer({ length: REQUEST_REGISTERS * PAGE_SIZE })).mdl,
    length: REQUEST_REGISTERS * PAGE_SIZE,
  };
  const { scatterGatherListSize } = await k.getDmaTransferInfo({ adapter, ...range });
  const request = { adapter, device, transferContext };
  for (const [name, handle] of Object.entries(request)) await k.publishHandle({ name, handle });

  let routineCalls = 0;
  const adapterControl = (): IoAllocationAction => {
    routineCalls++;
    return IoAllocationAction.DEALLOCATE_OBJECT;
  };
  const executionRoutine: AdapterListControlRoutine = (k, { scatterGatherList }) => {
    routineCalls++;
    return k.putScatterGatherList({ adapter, scatterGatherList });
  };
  const allocate = {
    AllocateAdapterChannelEx: () =>
      k.allocateAdapterChannelEx({
        ...request,
        numberOfMapRegisters: REQUEST_REGISTERS,
        executionRoutine: adapterControl,
      }),
    GetScatterGatherListEx: () =>
      k.getScatterGatherListEx({ ...request, ...range, executionRoutine }),
    BuildScatterGatherListEx: () =>
      k.buildScatterGatherListEx({
        ...request,
        ...range,
        executionRoutine,
        scatterGatherLength: scatterGatherListSize,
      }),
  };
  return {
    prepare: async () => void (await k.initializeDmaTransferContext(request)),
    race: async ({ routine }) => ({ status: (await allocate[routine]()).status }),
    async settle() {
      // The queue is first in, first out: once this is granted, an earlier routine has run or never will.
      const poolWhole = await takeEverything(k, { adapter, device, transferContext: probe });
      const seen = { poolWhole, routineCalls };
      routineCalls = 0;
      return seen;
    },
  };
}

async function takeEverything(k: Thread, request: Handles): Promise<boolean> {
  const granted = await new Promise<boolean>((resolve, reject) => {
    const timer = setTimeout(resolve, PATIENCE_MS, false);
    const executionRoutine = (): IoAllocationAction => {
      clearTimeout(timer);
      // After this turn, so that the return is on its way before the next call.
      setImmediate(resolve, true);
      return IoAllocationAction.DEALLOCATE_OBJECT;
    };
    k.allocateAdapterChannelEx({
      ...request,
      numberOfMapRegisters: POOL_REGISTERS,
      executionRoutine,
    }).catch(reject);
  });
  // A round trip, after which the daemon has seen that return.
  return granted && (await k.getStatus()).freeMapRegisters === POOL_REGISTERS;
}

async function canceller(k: Agent): Promise<Role> {
  const request = await awaitRequest(k);
  return {
    async race() {
      const { cancelled, reason } = await k.cancelAdapterChannel(request);
      return { cancelled, reason };
    },
  };
}

async function holder(k: Agent): Promise<Role> {
  const { adapter: shared, device } = await awaitRequest(k);
  const adapters = {
    adapter: shared,
    pool: (await k.ioGetDmaAdapter({ device, description })).adapter,
  };
  const { transferContext } = await k.createTransferContext();
  return {
    async prepare({ contested }) {
      const request = { adapter: adapters[contested], device, transferContext };
      await k.initializeDmaTransferContext(request);
      const numberOfMapRegisters = contested === "pool" ? POOL_REGISTERS : 1;
      const { status } = await k.allocateAdapterChannelEx({
        ...request,
        numberOfMapRegisters,
        flags: DMA_SYNCHRONOUS_CALLBACK,
      });
      if (status !== NtStatus.SUCCESS)
        throw new Error(`It could not take the ${contested}: ${NtStatus[status]}.`);
    },
    async race({ contested }) {
      await k.freeAdapterChannel({ adapter: adapters[contested] });
      return {};
    },
  };
}

interface Handles {
  adapter: bigint;
  device: bigint;
  transferContext: bigint;
}

async function awaitRequest(k: Thread): Promise<Handles> {
  const named = async (name: keyof Handles): Promise<bigint> =>
    (await k.awaitHandle({ name })).handle;
  return {
    adapter: await named("adapter"),
    device: await named("device"),
    transferContext: await named("transferContext"),
  };
}

export const ROLES = { allocator, canceller, holder };
export type RoleName = keyof typeof ROLES;

export async function perform(role: Role, act: keyof Role, cue: Cue): Promise<Partial<Round>> {
  if (act === "race" && cue.delayMs > 0) await sleep(cue.delayMs);
  return (await role[act]?.(cue)) ?? {};
}
