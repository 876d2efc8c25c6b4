import { types } from "node:util";
import { type Done, Part, type Run } from "../gen/dma/v1/attach_pb.js";
import { DIAL_KEYS, type DialOptions } from "./credentials.js";
import { openChannel } from "./daemon.js";
import { Code, DmadError, messageOf } from "./protocol/error.js";
import type { OpenLink } from "./protocol/link.js";
import { shorten } from "./protocol/shorten.js";
import { Session, type SessionOwner } from "./session.js";
import { requireKnownKeys, unknownKey } from "./spelling.js";
import { CallOrder, StreamThread } from "./stream-thread.js";
import type { Thread } from "./thread.js";

type Body = (k: Thread) => unknown;

/** What a scenario's set-up returns. */
export interface Race {
  /** These run against each other, in every order. What they return is ignored. */
  threads: Record<string, Body>;
  /** Runs once everything has ended. It fails the schedule if it throws or returns `false`. */
  check?: Body | undefined;
}

/**
 * A race to explore: a set-up that returns named threads, and optionally a check. It runs anew, on
 * a fresh machine, for each schedule, and must depend only on the machine's answers.
 *
 * ```ts
 * const scenario: Scenario = async (k) => {
 *   const { cell } = await k.createCell();
 *   const add = (k: Thread) => k.interlockedAdd({ cell, value: 1 });
 *   return {
 *     threads: { a: add, b: add },
 *     check: async (k) => (await k.readCell({ cell })).value === 2,
 *   };
 * };
 * ```
 */
export type Scenario = (k: Thread) => Race | Promise<Race>;

/**
 * Options for `joinExploration`. Under `dmad explore --agent` the environment gives the connection.
 */
export interface JoinOptions extends DialOptions {
  /** The exploration's machine. `DMAD_MACHINE`, which `dmad explore` sets. */
  machine?: string | undefined;
  /** This agent's name in schedules. `DMAD_AGENT_NAME`, which `dmad explore` sets. */
  name?: string | undefined;
  /**
   * The threads of the scenario that this process runs; default all. Processes that give this share
   * one scenario: its set-up takes effect once, and each of them gets the same handles from it.
   */
  threads?: readonly string[] | undefined;
}

/** Plays a scenario, or some of its threads, for `dmad explore`. Resolves when the search ends. */
export async function joinExploration(
  scenario: Scenario,
  options: JoinOptions = {},
): Promise<void> {
  requireKnownKeys("joinExploration's options", options, {
    ...DIAL_KEYS,
    machine: true,
    name: true,
    threads: true,
  });
  const {
    machine = process.env.DMAD_MACHINE,
    name = process.env.DMAD_AGENT_NAME,
    threads,
  } = options;
  if (!machine) {
    throw new DmadError(
      Code.INVALID_ARGUMENT,
      'There is no exploration to join. Start this program with "dmad explore --agent".',
    );
  }
  const channel = await openChannel(options);
  try {
    await new Player(channel.attach, scenario, { machine, name, threads }).finished();
  } finally {
    channel.close();
  }
}

/** Answers the explorer's `run` frames with the parts of a scenario. */
export class Player implements SessionOwner {
  readonly allowFindings = false;
  /** The first thing that the latest schedule threw. */
  thrown: unknown;
  private readonly session: Session;
  private misuse: DmadError | undefined;
  private race: Race | undefined;

  constructor(
    open: OpenLink,
    private readonly scenario: Scenario,
    private readonly options: Pick<JoinOptions, "name" | "threads"> & { machine: string },
  ) {
    const { machine, name = "", threads } = options;
    this.session = new Session(open, { machine, name, scenario: threads ? "shared" : "" }, this);
  }

  async finished(): Promise<void> {
    const { session } = this;
    if (!(await session.welcomed).exploring) {
      session.link.abort();
      throw new DmadError(
        Code.FAILED_PRECONDITION,
        `Machine "${this.options.machine}" is not an exploration.`,
      );
    }
    const error = (await session.ended) ?? this.misuse;
    if (error) throw error;
  }

  fail(error: unknown): void {
    this.thrown ??= error;
  }

  /** The explorer ends the schedule by itself. */
  finding(): void {}

  async run(frame: Run): Promise<void> {
    const { session } = this;
    const { thread, part, name, task } = frame;
    session.wantSources = frame.wantSources;
    const order = new CallOrder(thread, task, part === Part.SETUP || part === Part.CHECK);
    const k = new StreamThread(session, order);
    const done: Done = {
      $typeName: "dma.v1.Done",
      thread,
      error: "",
      threads: [],
      otherThreads: [],
      hasCheck: false,
    };
    try {
      if (part === Part.SETUP) {
        this.thrown = undefined;
        session.allocationsCanFail = frame.allocationsCanFail;
        session.maxSteps = frame.maxSteps;
        session.beginSchedule();
        this.declare(await this.scenario(k), done);
      } else if (part === Part.CHECK) {
        if (requireRun(await this.race?.check?.call(undefined, k)) === false)
          throw new Error("It returned false.");
      } else {
        requireRun(await this.race?.threads[name]?.call(undefined, k));
      }
    } catch (error) {
      this.fail(error);
      done.error = shorten(messageOf(error));
    }
    order.end(() => session.link.send({ case: "done", value: done }));
  }

  private declare(race: Race | undefined, done: Done): void {
    const bodies = typeof race?.threads === "object" && race.threads ? race.threads : undefined;
    if (!race || !bodies || !Object.values(bodies).every((body) => typeof body === "function")) {
      throw new Error("A scenario must return { threads: { name: async (k) => { ... } } }.");
    }
    requireKnownKeys("What a scenario returns", race, { threads: true, check: true });
    if (race.check != null && typeof race.check !== "function")
      throw new Error("A scenario's check must be a function: check: async (k) => { ... }.");
    const all = Object.keys(bodies);
    const { threads = all } = this.options;
    const unknown = threads.find((name) => !all.includes(name));
    if (unknown !== undefined) {
      // Not a failure of the driver, so the search must not report it as one.
      this.misuse = unknownKey("The scenario", unknown, all);
      this.session.link.abort();
    }
    this.race = race;
    done.threads = [...threads];
    done.otherThreads = all.filter((name) => !threads.includes(name));
    done.hasCheck = race.check !== undefined;
  }
}

/** A generator function returns without running its body, and so would pass any test. */
function requireRun(result: unknown): unknown {
  if (typeof result !== "object" || !types.isGeneratorObject(result)) return result;
  throw new TypeError("It is a generator, so its body never ran. Use an async function.");
}
