import { DMA_SYNCHRONOUS_CALLBACK, IoAllocationAction, NtStatus, Scheduler } from "dmad";
import { embed } from "dmad/testing";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ALLOCATORS, newAdapter, newRequest, untilStatus } from "../support/allocation.js";

const POOL = 6;
const ADAPTERS = 3;

/** Shares nothing with the machine: two arrays, and a loop that runs until nobody can move. */
class Model {
  onAdapter = [];
  onPool = [];
  holders = [];

  get free() {
    return POOL - this.holders.reduce((sum, { registers }) => sum + registers, 0);
  }

  isTaken(adapter) {
    return [...this.onPool, ...this.holders].some(
      (slot) => slot.adapter === adapter && slot.state !== "kept",
    );
  }

  serveEveryone() {
    for (;;) {
      const next = this.onAdapter.find(({ adapter }) => !this.isTaken(adapter));
      if (this.onPool[0]?.registers <= this.free)
        this.holders.push(Object.assign(this.onPool.shift(), { state: "granted" }));
      else if (next) this.onPool.push(...this.onAdapter.splice(this.onAdapter.indexOf(next), 1));
      else return;
    }
  }

  forget(slot, state) {
    for (const list of ["onAdapter", "onPool", "holders"])
      this[list] = this[list].filter((other) => other !== slot);
    slot.state = state;
  }
}

const slotShape = fc.record({
  allocator: fc.constantFrom(...ALLOCATORS),
  adapter: fc.nat(ADAPTERS - 1),
  registers: fc.integer({ min: 1, max: POOL - 1 }),
});
const verb = fc.constantFrom(
  "allocate",
  "allocate",
  "allocate",
  "allocateNow",
  "cancel",
  "step",
  "step",
  "release",
  "release",
  "initialise",
);

test("random calls and steps agree with an independent model", async () => {
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(
      fc.array(slotShape, { minLength: 3, maxLength: 6 }),
      fc.array(fc.tuple(verb, fc.nat(5)), { minLength: 20, maxLength: 80 }),
      async (shapes, commands) => {
        const k = await embed({
          profile: { mapRegisters: POOL, scheduler: Scheduler.MANUAL },
          allowFindings: true,
        });
        const targets = await Promise.all(Array.from({ length: ADAPTERS }, () => newAdapter(k)));
        const slots = [];
        for (const shape of shapes) {
          const real = await newRequest(
            k,
            shape.allocator,
            targets[shape.adapter],
            shape.registers,
          );
          slots.push({ ...shape, real, state: "fresh", calls: 0 });
        }
        const model = new Model();
        for (const [name, index] of commands) {
          const slot = slots[index % slots.length];
          seen.add(`${name} ${slot.state}`);
          await verbs[name](k, model, slot);
          model.serveEveryone();
          await expectAgreement(k, model, slots);
        }
        await k.close();
      },
    ),
    { seed: 20261, numRuns: 300 },
  );
  for (const state of ["fresh", "queued", "granted", "kept", "released", "cancelled"])
    expect(seen).toContain(`cancel ${state}`);
});

const inUse = ({ state }) => ["queued", "granted", "kept"].includes(state);
const refusal = (slot) =>
  inUse(slot)
    ? NtStatus.INVALID_PARAMETER
    : slot.state === "cancelled"
      ? NtStatus.CANCELLED
      : undefined;

const verbs = {
  async allocate(_, model, slot) {
    const refused = refusal(slot);
    expect((await slot.real.allocate()).status).toBe(refused ?? NtStatus.SUCCESS);
    if (!refused) model.onAdapter.push(Object.assign(slot, { state: "queued" }));
  },
  async allocateNow(k, model, slot) {
    const busy =
      model.isTaken(slot.adapter) || model.onPool.length > 0 || slot.registers > model.free;
    const refused = refusal(slot) ?? (busy ? NtStatus.INSUFFICIENT_RESOURCES : undefined);
    const { status } = await slot.real.allocate({
      flags: DMA_SYNCHRONOUS_CALLBACK,
      executionRoutine: undefined,
    });
    expect(status).toBe(refused ?? NtStatus.SUCCESS);
    if (refused) return;
    await k.freeAdapterObject({
      ...slot.real.handles,
      action: IoAllocationAction.DEALLOCATE_OBJECT_KEEP_REGISTERS,
    });
    model.holders.push(Object.assign(slot, { state: "kept" }));
  },
  async cancel(_, model, slot) {
    const wins = slot.state === "fresh" || slot.state === "queued";
    expect((await slot.real.cancel()).cancelled).toBe(wins);
    if (wins) model.forget(slot, "cancelled");
  },
  async step(k, _, slot) {
    if (slot.state !== "granted") return;
    const { steps } = await k.listSteps();
    const { sequence } = await k.getStatus();
    await k.takeStep(steps.find(({ handle }) => handle === slot.real.handles.transferContext));
    await untilStatus(k, (status) => status.sequence === sequence + 3n);
    slot.state = "kept";
    slot.calls++;
  },
  async release(_, model, slot) {
    if (slot.state !== "kept") return;
    expect((await slot.real.release()).findings).toEqual([]);
    model.forget(slot, "released");
  },
  async initialise(k, _, slot) {
    const { status } = await k.initializeDmaTransferContext(slot.real.handles);
    expect(status).toBe(inUse(slot) ? NtStatus.INVALID_PARAMETER : NtStatus.SUCCESS);
    if (!inUse(slot)) slot.state = "fresh";
  },
};

async function expectAgreement(k, model, slots) {
  const { freeMapRegisters, waitingRequests, requests } = await k.getStatus();
  const { steps } = await k.listSteps();
  const granted = slots
    .filter(({ state }) => state === "granted")
    .map(({ real }) => real.handles.transferContext);
  expect({
    // Registers are conserved.
    free: freeMapRegisters,
    total: requests.reduce(
      (sum, { holdsMapRegisters }) => sum + holdsMapRegisters,
      freeMapRegisters,
    ),
    // Nobody waits who could be served.
    waiting: waitingRequests,
    // A routine runs once for each grant, and never after TRUE.
    aboutToBeCalled: steps.map(({ handle }) => handle).sort(),
    calls: slots.map(({ real }) => real.calls),
  }).toEqual({
    free: model.free,
    total: POOL,
    waiting: model.onAdapter.length + model.onPool.length,
    aboutToBeCalled: granted.sort(),
    calls: slots.map(({ calls }) => calls),
  });
}
