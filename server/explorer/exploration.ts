import { Code, DmadError, messageOf } from "../../client/protocol/error.js";
import type { Hello } from "../../gen/dma/v1/attach_pb.js";
import { FailureKind, type Failure as FailureMessage } from "../../gen/dma/v1/explorer_pb.js";
import { MAX_DELAY_MS, malformed } from "../base/arguments.js";
import type { Call } from "../machine/call.js";
import { Machine } from "../machine/machine.js";
import { type Attachment, type Peer, type Scheduler, welcome } from "../schedule/scheduler.js";
import { arrange, Member } from "./cast.js";
import type { Chooser } from "./choice.js";
import { type Failure, failureOf } from "./failures.js";
import type { Plan } from "./plan.js";
import { type Outcome, Run } from "./run.js";
import { type Conclusion, Investigation } from "./search.js";

/** The watchdog looks this many times within the timeout. */
const WATCHES = 4;

/** The explorer as a scheduler: one name and one set of agents, and a fresh machine per schedule. */
export class Exploration implements Scheduler {
  machine: Machine;
  readonly conclusion: Promise<Conclusion>;
  private readonly investigation: Investigation;
  private readonly members: Member[] = [];
  private run: Run | undefined;
  private started = false;
  private ended = false;
  private givenUp = false;
  private quietWatches = 0;
  private readonly watchdog: NodeJS.Timeout | undefined;
  private resolve!: (conclusion: Conclusion) => void;
  private reject!: (error: DmadError) => void;

  constructor(
    private readonly name: string,
    private readonly plan: Plan,
    private readonly onBug: (error: unknown) => void,
  ) {
    this.machine = this.freshMachine();
    this.investigation = new Investigation(plan, (chooser, wantSources) =>
      this.runSchedule(chooser, wantSources),
    );
    this.conclusion = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    if (plan.agentTimeoutMs > 0) {
      const period = Math.min(plan.agentTimeoutMs / WATCHES, MAX_DELAY_MS);
      this.watchdog = setInterval(() => this.watch(), period);
    }
  }

  get agents(): number {
    // It counts as in use while it waits for them, too.
    return this.plan.agents;
  }

  get schedules(): bigint {
    return this.investigation.report.schedules;
  }

  get failuresSoFar(): readonly FailureMessage[] {
    return this.investigation.found;
  }

  attach(hello: Hello, peer: Peer): Attachment {
    if (this.started || this.ended) {
      throw new DmadError(
        Code.FAILED_PRECONDITION,
        `Exploration "${this.name}" has all its ${this.plan.agents} agents.`,
      );
    }
    const id = this.members.length + 1;
    const member = new Member(id, { ...hello, name: hello.name || `agent ${id}` }, peer);
    if (this.members.some(({ name }) => name === member.name)) {
      throw new DmadError(
        Code.ALREADY_EXISTS,
        `The exploration has an agent named "${member.name}". Each needs its own name.`,
      );
    }
    this.members.push(member);
    this.quietWatches = 0;
    welcome(peer, id, this.machine, true);
    if (id === this.plan.agents) this.start();
    return {
      agent: id,
      call: (call) => this.hear((run) => run.call(member, call)),
      routineReturn: (frame) => this.hear((run) => run.routineReturn(member, frame)),
      done: (frame) => this.hear((run) => run.done(member, frame)),
      leave: () =>
        this.giveUp(
          failureOf(
            FailureKind.AGENT_LOST,
            `Agent ${member.name} went away before the search ended.`,
          ),
        ),
    };
  }

  call(call: Call): void {
    if (call.method.observes) {
      this.machine.submit(this.machine.unary, call);
      return;
    }
    throw new DmadError(
      Code.FAILED_PRECONDITION,
      `Machine "${this.name}" is being explored, and takes calls only on its agents' streams.`,
    );
  }

  abandon(): void {}

  close(error: DmadError): void {
    this.end(error);
    this.reject(error);
  }

  private start(): void {
    this.started = true;
    arrange(this.members);
    this.investigation.conduct().then(
      (conclusion) => this.finish(conclusion),
      (error) => this.crash(error),
    );
  }

  private runSchedule(chooser: Chooser, wantSources = false): Promise<Outcome> {
    return new Promise((resolve) => {
      if (this.ended) return;
      this.machine = this.freshMachine();
      this.run = new Run(this.machine, this.members, this.plan, chooser, wantSources, (outcome) => {
        this.run = undefined;
        resolve(outcome);
      });
      this.run.start();
    });
  }

  private freshMachine(): Machine {
    const machine = new Machine(this.name, this.plan.settings, this.plan.limits);
    machine.onBug = this.onBug;
    return machine;
  }

  private hear(handle: (run: Run) => void): void {
    this.quietWatches = 0;
    if (this.ended || this.givenUp) return;
    try {
      if (!this.run)
        throw malformed(
          "An agent sent a frame while no thread of it was running. Wait for a run frame.",
        );
      handle(this.run);
    } catch (error) {
      this.crash(error);
    }
  }

  /** Silence decides nothing about a schedule. It only ends the search, with a name. */
  private watch(): void {
    if (++this.quietWatches <= WATCHES) return;
    const { agents, agentTimeoutMs } = this.plan;
    const attached = this.members.map(({ name }) => name).join(", ") || "none";
    const message = this.run
      ? `${this.run.awaited.join(" and ")} made no call and did not end for ${agentTimeoutMs} ms. ` +
        "A thread may wait only in a call made with its own k or thread number."
      : `Only ${this.members.length} of ${agents} agents (${attached}) attached in ${agentTimeoutMs} ms.`;
    this.giveUp(
      failureOf(FailureKind.AGENT_SILENT, `${message} To debug, set the agent timeout to 0.`),
    );
  }

  private giveUp(failure: Failure): void {
    if (this.ended || this.givenUp) return;
    this.givenUp = true;
    if (this.run) this.run.giveUp(failure);
    else this.finish(this.investigation.abandon(failure));
  }

  private finish(conclusion: Conclusion): void {
    this.end(undefined);
    this.resolve(conclusion);
  }

  private crash(error: unknown): void {
    const isBug = !(error instanceof DmadError);
    if (isBug) this.onBug(error);
    this.close(
      isBug
        ? new DmadError(Code.INTERNAL, `A bug in dmad ended the exploration: ${messageOf(error)}`)
        : error,
    );
  }

  private end(error: DmadError | undefined): void {
    if (this.ended) return;
    this.ended = true;
    clearInterval(this.watchdog);
    for (const { peer } of this.members) peer.close(error);
  }
}
