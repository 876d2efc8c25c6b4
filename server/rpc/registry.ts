import { Code, DmadError } from "../../client/protocol/error.js";
import { shorten } from "../../client/protocol/shorten.js";
import type { ExploreRequest } from "../../gen/dma/v1/explorer_pb.js";
import type { CreateMachineRequest } from "../../gen/dma/v1/machines_pb.js";
import { Scheduler as SchedulerKind } from "../../gen/dma/v1/profile_pb.js";
import type { Settings } from "../base/base.js";
import { type Limits, requireWithin } from "../base/limits.js";
import { Exploration } from "../explorer/exploration.js";
import { makePlan } from "../explorer/plan.js";
import { Machine } from "../machine/machine.js";
import { machineBytes, traceBytes } from "../machine/machine-size.js";
import { resolveProfile } from "../machine/profile.js";
import { FreeScheduler } from "../schedule/free.js";
import { ManualScheduler } from "../schedule/manual.js";
import type { Scheduler } from "../schedule/scheduler.js";

const DEFAULT_MACHINE = "default";

/** The most that a search's store takes for a state. */
const STATE_BYTES = 26;

/** The daemon's memory budget, as those who take memory see it. See memory-budget.ts. */
export interface MemoryGuard {
  /** As last measured. */
  readonly full: boolean;
  /** Cheap enough for every frame. It may delete machines, so it is never called inside one. */
  check(now?: number): void;
  /** Checks, and throws if the daemon is full. */
  requireRoom(): void;
  /** Something large has gone, so it is worth measuring again. */
  released(): void;
}

/** An embedded machine lives in its user's process, whose memory is not ours to judge. */
const UNGUARDED: MemoryGuard = { full: false, check() {}, requireRoom() {}, released() {} };

interface Entry {
  readonly scheduler: Scheduler;
  /** Orders the machines by their latest use. */
  lastUse: number;
  idleSweeps: number;
  readonly onDelete: Set<(error: DmadError) => void>;
}

/** The machines of one daemon, or of one embedding, by name. */
export class Registry {
  memory = UNGUARDED;
  private readonly entries = new Map<string, Entry>();
  private lastNumber = 0;
  private uses = 0;
  private streams = 0;
  private closedWith: DmadError | undefined;

  constructor(
    readonly limits: Limits,
    /** For `default`, and what other machines' profiles are laid over. */
    private readonly settings: Settings,
    private readonly onBug: (error: unknown, machine: string) => void,
  ) {
    this.addMachine(DEFAULT_MACHINE, settings);
  }

  get names(): string[] {
    return [...this.entries.keys()];
  }

  get estimatedBytes(): number {
    return [...this.entries.values()].reduce((sum, entry) => sum + sizeOf(entry), 0);
  }

  get(name: string): Scheduler {
    const entry = this.entry(name);
    entry.idleSweeps = 0;
    entry.lastUse = ++this.uses;
    return entry.scheduler;
  }

  create(request: Partial<CreateMachineRequest>): Machine {
    const settings = resolveProfile(this.settings, this.limits, request);
    return this.addMachine(this.claimName(request.name, "machine"), settings);
  }

  explore(request: ExploreRequest): Exploration {
    const plan = makePlan(request, this.settings, this.limits);
    const name = this.claimName(undefined, "exploration");
    const exploration = new Exploration(
      name,
      plan,
      (error) => this.onBug(error, name),
      () => this.memory.full,
    );
    this.add(name, exploration);
    const forget = (): void => {
      if (this.entries.get(name)?.scheduler === exploration) this.remove(name, deleted(name));
    };
    exploration.conclusion.then(forget, forget);
    return exploration;
  }

  delete(name: string, reason?: DmadError): void {
    const actual = name || DEFAULT_MACHINE;
    this.remove(actual, reason ?? deleted(actual));
    if (actual === DEFAULT_MACHINE) this.addMachine(actual, this.settings);
  }

  /** The listener hears what the machine's agents are told. Returns how to stop listening. */
  whenDeleted(name: string, listener: (error: DmadError) => void): () => void {
    const { onDelete } = this.entry(name);
    onDelete.add(listener);
    return () => onDelete.delete(listener);
  }

  /** Counts a long-lived stream against the limit. Returns how to give its place back. */
  admitStream(): () => void {
    requireWithin(this.limits, "agents", this.streams + 1);
    this.streams++;
    let held = true;
    return () => {
      if (held) this.streams--;
      held = false;
    };
  }

  /** Deletes the machines that had no agent and no call for more than so many sweeps. */
  sweep(patience: number): string[] {
    const expired: string[] = [];
    for (const [name, entry] of this.entries) {
      if (entry.scheduler.agents > 0 || name === DEFAULT_MACHINE) entry.idleSweeps = 0;
      else if (++entry.idleSweeps > patience) expired.push(name);
    }
    for (const name of expired) this.delete(name);
    return expired;
  }

  /** Empties about so many bytes of traces, longest unused first. Returns how many machines lost theirs. */
  shedTraces(bytes: number, inUseToo: boolean): number {
    let left = bytes;
    let count = 0;
    for (const { scheduler } of [...this.entries.values()].sort((a, b) => a.lastUse - b.lastUse)) {
      const { state } = scheduler.machine;
      // A search reads its traces whole.
      const isKept = scheduler instanceof Exploration || (scheduler.agents > 0 && !inUseToo);
      if (left <= 0 || isKept || state.trace.retained === 0) continue;
      left -= traceBytes(state);
      state.trace.shed();
      count++;
    }
    return count;
  }

  /** Deletes the largest machines, about so many bytes of them. Small ones would not help, and stay. */
  evict(bytes: number, reason: DmadError): string[] {
    const sized = [...this.entries].map(([name, entry]) => ({ name, size: sizeOf(entry) }));
    sized.sort((a, b) => b.size - a.size);
    const evicted: string[] = [];
    let left = bytes;
    for (const { name, size } of sized) {
      if (left <= 0 || size * sized.length < left) break;
      this.delete(name, reason);
      evicted.push(name);
      left -= size;
    }
    return evicted;
  }

  /** Later requests fail with the same error. */
  close(error: DmadError): void {
    this.closedWith = error;
    for (const name of this.names) this.remove(name, error);
  }

  private entry(name: string): Entry {
    const entry = this.entries.get(name || DEFAULT_MACHINE);
    if (entry) return entry;
    if (this.closedWith) throw this.closedWith;
    throw new DmadError(
      Code.NOT_FOUND,
      `There is no machine ${JSON.stringify(shorten(name, 80))}. It was never created, or was deleted, or expired.`,
    );
  }

  private claimName(wanted: string | undefined, prefix: string): string {
    if (this.closedWith) throw this.closedWith;
    this.memory.requireRoom();
    requireWithin(this.limits, "nameLength", wanted?.length ?? 0);
    if (wanted && this.entries.has(wanted)) {
      throw new DmadError(
        Code.ALREADY_EXISTS,
        `There is already a machine ${JSON.stringify(wanted)}.`,
      );
    }
    requireWithin(this.limits, "machines", this.entries.size + 1);
    let name = wanted;
    while (!name || this.entries.has(name)) name = `${prefix}-${++this.lastNumber}`;
    return name;
  }

  private addMachine(name: string, settings: Settings): Machine {
    const machine = new Machine(name, settings, this.limits);
    const Eager = settings.scheduler === SchedulerKind.MANUAL ? ManualScheduler : FreeScheduler;
    this.add(
      name,
      new Eager(
        machine,
        (error) => this.onBug(error, name),
        () => this.memory.check(),
      ),
    );
    return machine;
  }

  private add(name: string, scheduler: Scheduler): void {
    this.entries.set(name, { scheduler, lastUse: ++this.uses, idleSweeps: 0, onDelete: new Set() });
  }

  private remove(name: string, error: DmadError): void {
    const { scheduler, onDelete } = this.entry(name);
    this.entries.delete(name);
    scheduler.close(error);
    for (const listener of onDelete) listener(error);
    this.memory.released();
  }
}

function sizeOf({ scheduler }: Entry): number {
  const { state } = scheduler.machine;
  if (!(scheduler instanceof Exploration)) return machineBytes(state);
  return machineBytes(state) + traceBytes(state) + Number(scheduler.progress.states) * STATE_BYTES;
}

function deleted(name: string): DmadError {
  return new DmadError(Code.NOT_FOUND, `Machine ${JSON.stringify(name)} was deleted.`);
}
