// The explorer: a scheduler that runs a scenario in every order.
//
// An `Exploration` has the agents, which last for the whole search. A `StatelessSearch` asks a
// `Chooser` (exhaustive, DPOR or a sampler) for one schedule after another; states/ has the search that
// remembers states. A `Run` takes the agents through one `Schedule` on a fresh machine, in which `Tasks`
// lists the moves, `Fairness` holds loops back, and the `Executor` makes the move.
//
// Invariants:
// - One thread runs at a time, and the explorer waits for its next frame. It never infers anything
//   from silence, so a slow agent changes no result.
// - The same choices give the same schedule. Where an agent does otherwise, that is a failure.
// - `exhausted` is said only when every choice has been covered.

// Not the global, which a test may have replaced with a fake timer.
import { setImmediate } from "node:timers";
import { Code, DmadError, messageOf } from "../../client/protocol/error.js";
import type { LocalMachine } from "../../client/protocol/local.js";
import type { Hello } from "../../gen/dma/v1/attach_pb.js";
import {
  type ExploreReport,
  FailureKind,
  type Failure as FailureMessage,
} from "../../gen/dma/v1/explorer_pb.js";
import { MAX_DELAY_MS, malformed } from "../base/arguments.js";
import { Scheduling } from "../base/base.js";
import { observe } from "../machine/active-call.js";
import type { Call } from "../machine/call.js";
import { Machine } from "../machine/machine.js";
import { memoryOf } from "../machine/segments.js";
import { type Attachment, type Peer, type Scheduler, welcome } from "../schedule/scheduler.js";
import { Assumptions } from "./assumptions.js";
import type { Chooser, Decision } from "./choice.js";
import type { Conversation, Listener } from "./conversation.js";
import { type Failure, failureOf } from "./failures.js";
import { MeasuredLoops } from "./hosted/long-loop.js";
import { LoopLengths } from "./loops.js";
import { arrange, Participant } from "./participants.js";
import type { Plan } from "./plan.js";
import { type Conclusion, Results } from "./results.js";
import { Run } from "./run.js";
import type { Outcome, RunnerOptions } from "./runner.js";
import { conclude } from "./search.js";

/** The watchdog looks this many times within the timeout. */
const WATCHES = 4;

/** The explorer as a scheduler: one name and one set of agents, and a fresh machine per schedule. */
export class Exploration implements Scheduler {
  machine: Machine;
  readonly conclusion: Promise<Conclusion>;
  private readonly results: Results;
  private readonly assumptions: Assumptions;
  private readonly participants: Participant[] = [];
  private readonly loopLengths: LoopLengths;
  private readonly measuredLoops = new MeasuredLoops();
  private listener: Listener | undefined;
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
    private readonly isOutOfMemory: () => boolean,
  ) {
    this.assumptions = new Assumptions(plan);
    this.machine = this.freshMachine();
    this.loopLengths = new LoopLengths(Math.ceil(plan.maxSteps / 2));
    this.results = new Results(plan);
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

  get progress(): Pick<ExploreReport, "schedules" | "pruned" | "states"> {
    return this.results.report;
  }

  get failuresSoFar(): readonly FailureMessage[] {
    return this.results.found;
  }

  attach(hello: Hello, peer: Peer): Attachment {
    if (this.started || this.ended) {
      throw new DmadError(
        Code.FAILED_PRECONDITION,
        `Exploration "${this.name}" has all its ${this.plan.agents} agents.`,
      );
    }
    const id = this.participants.length + 1;
    const participant = new Participant(id, { ...hello, name: hello.name || `agent ${id}` }, peer);
    if (this.participants.some(({ name }) => name === participant.name)) {
      throw new DmadError(
        Code.ALREADY_EXISTS,
        `The exploration has an agent named "${participant.name}". Each needs its own name.`,
      );
    }
    this.participants.push(participant);
    this.quietWatches = 0;
    welcome(peer, { agent: id, exploring: true }, this.machine, this.localMachine(participant));
    if (id === this.plan.agents) this.start();
    return {
      agent: id,
      call: (call) => this.hear((run) => run.call(participant, call)),
      routineReturn: (frame) => this.hear((run) => run.routineReturn(participant, frame)),
      segment: (frame) => this.hear((run) => run.segment(participant, frame)),
      done: (frame) => this.hear((run) => run.done(participant, frame)),
      leave: () =>
        this.giveUp(
          failureOf(
            FailureKind.AGENT_LOST,
            `Agent ${participant.name} went away before the search ended.`,
          ),
        ),
    };
  }

  call(call: Call): void {
    if (call.method.observes) {
      call.reply(observe(this.machine.state, call, this.machine.unary.thread(0)));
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

  /** Agents that share a set-up each run it, so each needs a memory of its own. */
  private localMachine(participant: Participant): LocalMachine | undefined {
    if (participant.hello.scenario !== "") return undefined;
    const delegate: LocalMachine["delegate"] = (...args) =>
      this.hear((listener) => listener.delegate?.(participant, ...args));
    const listener = (): Listener | undefined => this.listener;
    return {
      memoryOf: (handle) => memoryOf(this.machine.state, handle)?.pages,
      get delegate() {
        return listener()?.delegate && delegate;
      },
    };
  }

  private start(): void {
    this.started = true;
    arrange(this.participants);
    const { plan, participants, results, assumptions } = this;
    conclude({
      plan,
      participants,
      results,
      assumptions,
      run: (chooser, options = {}) => this.runSchedule(chooser, options),
      conversation: () => this.conversation(),
      listen: (listener) => this.listen(listener),
      untracedMachine: () => this.freshMachine({ ...plan.limits, traceEvents: 1 }),
      isOutOfMemory: this.isOutOfMemory,
      pause: () => this.pause(),
    }).then(
      (conclusion) => this.finish(conclusion),
      (error) => this.crash(error),
    );
  }

  private async runSchedule(chooser: Chooser, options: RunnerOptions): Promise<Outcome> {
    this.loopLengths.trim();
    let outcome = await this.runOnce(chooser, [], options);
    while (outcome.probed) {
      this.results.report.pruned++;
      outcome = await this.runOnce(chooser, outcome.decisions, options);
    }
    return outcome;
  }

  private runOnce(
    chooser: Chooser,
    decided: readonly Decision[],
    { wantSources = false }: RunnerOptions,
  ): Promise<Outcome> {
    return new Promise((resolve) => {
      if (this.ended) return;
      const onOutcome = (outcome: Outcome): void => {
        this.listen(undefined);
        resolve(outcome);
      };
      const options = { ...this.conversation(), chooser, decided, wantSources, onOutcome };
      const run = new Run(this.freshMachine(), options);
      this.listen(run);
      run.start();
    });
  }

  private conversation(): Conversation {
    const { participants, plan, loopLengths, measuredLoops } = this;
    const { switchSites } = this.assumptions;
    return { participants, plan, loopLengths, measuredLoops, switchSites };
  }

  private listen(listener: Listener | undefined): void {
    this.listener = listener;
    this.machine = listener?.machine ?? this.machine;
    this.quietWatches = 0;
  }

  private pause(): Promise<void> {
    return new Promise((resolve) => {
      setImmediate(() => {
        // No agent owes a frame meanwhile.
        this.quietWatches = 0;
        if (!this.ended) resolve();
      });
    });
  }

  private freshMachine(limits = this.plan.limits): Machine {
    const machine = new Machine(this.name, this.plan.settings, limits, Scheduling.EXPLORED);
    machine.state.arbiter.poolIsAmple = this.assumptions.poolIsAmple;
    return machine;
  }

  private hear(handle: (listener: Listener) => void): void {
    this.quietWatches = 0;
    if (this.ended || this.givenUp) return;
    try {
      if (!this.listener)
        throw malformed(
          "An agent sent a frame while no thread of it was running. Wait for a run frame.",
        );
      handle(this.listener);
    } catch (error) {
      this.crash(error);
    }
  }

  /** Silence decides nothing about a schedule. It only ends the search, with a name. */
  private watch(): void {
    const awaited = this.listener?.awaited ?? [];
    // The search itself may be at work for long, with no agent owing anything.
    if (this.started && awaited.length === 0) this.quietWatches = 0;
    if (++this.quietWatches <= WATCHES) return;
    const { agents, agentTimeoutMs } = this.plan;
    const attached = this.participants.map(({ name }) => name).join(", ") || "none";
    const message = this.started
      ? `${awaited.join(" and ")} made no call and did not end for ${agentTimeoutMs} ms. ` +
        "A thread may wait only in a call made with its own k or thread number."
      : `Only ${this.participants.length} of ${agents} agents (${attached}) attached in ${agentTimeoutMs} ms.`;
    this.giveUp(
      failureOf(FailureKind.AGENT_SILENT, `${message} To debug, set the agent timeout to 0.`),
    );
  }

  private giveUp(failure: Failure): void {
    if (this.ended || this.givenUp) return;
    this.givenUp = true;
    if (this.listener) this.listener.giveUp(failure);
    else this.finish(this.results.abandoned(failure));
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
    for (const { peer } of this.participants) peer.close(error);
  }
}
