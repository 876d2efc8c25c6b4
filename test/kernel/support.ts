import { Code, connect, Scheduler } from "dmad";
import { embed, explore } from "dmad/testing";
import { expect } from "vitest";
import { reportOf } from "../explorer/programs.js";

export const DPOR = { reduction: "dpor" };
export const LENIENT = { allowFindings: true };
export const read = async (k, cell) => (await k.readCell({ cell })).value;
export const add = async (k, cell, value = 1) => (await k.interlockedAdd({ cell, value })).value;
export const wait = (k, ...objects) => k.waitForObjects({ objects });
export const newCell = async (k, value = 0) => (await k.createCell({ value })).cell;
export const newEvent = async (k, fields = {}) => (await k.createEvent(fields)).event;

/** The thread's IRQL, with an unknown one as PASSIVE_LEVEL. */
export async function irqlOf(k) {
  const { oldIrql } = await k.raiseIrql({ newIrql: 15 });
  await k.lowerIrql({ newIrql: oldIrql });
  return oldIrql;
}

/** A scenario of one thread. */
export const alone = (main) => () => ({ threads: { main } });

/** What a search comes to: the rule or kind of its failure, or else its verdict. */
export async function resultOf(scenario, options = {}) {
  const { failure, verdict } = await reportOf(options, scenario);
  return failure ? failure.rule || failure.kind : verdict;
}

/** The full search and both reduced ones must come to this. */
export async function expectResult(scenario, expected, options = {}) {
  for (const reduction of ["none", "dpor", "states"])
    expect(await resultOf(scenario, { ...options, reduction }), reduction).toBe(expected);
}

/** Runs a scenario once on an agent's machine, taking the steps if that is a manual one. */
export async function runOnce(k, scenario) {
  let running = true;
  async function takeSteps(k) {
    if ((await k.getStatus()).profile.scheduler !== Scheduler.MANUAL) return;
    while (running) {
      await k.takeStep().catch((error) => {
        if (error.code !== Code.FAILED_PRECONDITION) throw error;
      });
    }
  }
  async function play() {
    const { threads, check } = await scenario(k);
    await Promise.all(Object.values(threads).map((body) => body(k.thread())));
    expect(await check?.(k)).not.toBe(false);
  }
  const played = play().finally(() => {
    running = false;
  });
  try {
    await Promise.all([played, takeSteps(k.thread())]);
    expect((await k.getStatus()).retainedFindings).toEqual([]);
  } finally {
    await k.close();
  }
}

/** Each runs a scenario that must pass: under one scheduler, embedded or on the daemon. */
export function runners(daemon) {
  const eager =
    (scheduler, open) =>
    async (scenario, profile = {}) =>
      runOnce(await open({ ...profile, scheduler }), scenario);
  const embedded = (profile) => embed({ profile });
  const remote = (profile) => connect({ address: daemon.address, profile });
  return Object.entries({
    "the free scheduler, embedded": eager(Scheduler.FREE, embedded),
    "the manual scheduler, embedded": eager(Scheduler.MANUAL, embedded),
    "the explorer, embedded": (scenario) => explore({ preemptionBound: 1 }, scenario),
    "the free scheduler, over gRPC": eager(Scheduler.FREE, remote),
    "the manual scheduler, over gRPC": eager(Scheduler.MANUAL, remote),
    "the explorer, over gRPC": (scenario) =>
      explore({ address: daemon.address, reduction: "dpor" }, scenario),
  });
}
