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
import { resolveProfile } from "../machine/profile.js";
import { FreeScheduler } from "../schedule/free.js";
import { ManualScheduler } from "../schedule/manual.js";
import type { Scheduler } from "../schedule/scheduler.js";

const DEFAULT_MACHINE = "default";

interface Entry {
  readonly scheduler: Scheduler;
  idleSweeps: number;
  readonly onDelete: Set<(error: DmadError) => void>;
}

/** The machines of one daemon, or of one embedding, by name. */
export class Registry {
  private readonly entries = new Map<string, Entry>();
  private lastNumber = 0;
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

  get(name: string): Scheduler {
    const entry = this.entry(name);
    entry.idleSweeps = 0;
    return entry.scheduler;
  }

  create(request: Partial<CreateMachineRequest>): Machine {
    const settings = resolveProfile(this.settings, this.limits, request);
    return this.addMachine(this.claimName(request.name, "machine"), settings);
  }

  explore(request: ExploreRequest): Exploration {
    const plan = makePlan(request, this.settings, this.limits);
    const name = this.claimName(undefined, "exploration");
    const exploration = new Exploration(name, plan, (error) => this.onBug(error, name));
    this.add(name, exploration);
    const forget = (): void => {
      if (this.entries.get(name)?.scheduler === exploration) this.remove(name, deleted(name));
    };
    exploration.conclusion.then(forget, forget);
    return exploration;
  }

  delete(name: string): void {
    const actual = name || DEFAULT_MACHINE;
    this.remove(actual, deleted(actual));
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
    this.add(name, new Eager(machine, (error) => this.onBug(error, name)));
    return machine;
  }

  private add(name: string, scheduler: Scheduler): void {
    this.entries.set(name, { scheduler, idleSweeps: 0, onDelete: new Set() });
  }

  private remove(name: string, error: DmadError): void {
    const { scheduler, onDelete } = this.entry(name);
    this.entries.delete(name);
    scheduler.close(error);
    for (const listener of onDelete) listener(error);
  }
}

function deleted(name: string): DmadError {
  return new DmadError(Code.NOT_FOUND, `Machine ${JSON.stringify(name)} was deleted.`);
}
