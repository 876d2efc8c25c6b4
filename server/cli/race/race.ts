import type { DialOptions } from "../../../client/credentials.js";
import { type Daemon, dial } from "../../../client/daemon.js";
import { Code, DmadError } from "../../../client/protocol/error.js";
import { CancelReason } from "../../../gen/dma/v1/channels_pb.js";
import { Random } from "../../base/random.js";
import { OutputFile } from "../../report/output-file.js";
import { chunkLines, failureLine, headerLine } from "../../report/trace-file.js";
import { AgentProcess } from "./agent-process.js";
import { judge, type Round } from "./judge.js";
import {
  type Cue,
  POOL_REGISTERS,
  ROUTINES,
  type Role,
  type RoleName,
  type RoutineName,
} from "./roles.js";

/** How long "granted, not yet called" lasts. */
const DISPATCH_LATENCY_MS = 2;
/** Each agent acts at a random time below its bound, so that the cancel lands in every window. */
const DELAY_BOUND_MS: Record<RoleName, number> = { allocator: 4, canceller: 10, holder: 6 };

const OUTCOMES: Partial<Record<CancelReason, keyof Tally>> = {
  [CancelReason.PREEMPTED]: "preempted",
  [CancelReason.DEQUEUED]: "dequeued",
  [CancelReason.ABOUT_TO_BE_CALLED]: "aboutToBeCalled",
  [CancelReason.ALREADY_CALLED]: "alreadyCalled",
};

type Tally = Record<
  "preempted" | "dequeued" | "aboutToBeCalled" | "alreadyCalled" | "routineCalls",
  number
>;

export interface RaceResult {
  agents: { name: string; pid: number }[];
  violations: number;
  routines: Partial<Record<RoutineName, Tally>>;
}

interface RaceOptions {
  daemon: DialOptions;
  /** For each routine. */
  rounds: number;
  seed: number;
  traceFile: string | undefined;
  signal: AbortSignal;
  onRound(done: number, total: number): void;
  onViolation(message: string): void;
}

/** Races allocation against cancellation in three processes, and judges each round. */
export async function race(options: RaceOptions): Promise<RaceResult> {
  const file = options.traceFile === undefined ? undefined : new OutputFile(options.traceFile);
  const daemon = await dial(options.daemon);
  const agents: AgentProcess[] = [];
  const stopAgents = (): Promise<unknown> => Promise.all(agents.map((agent) => agent.stop()));
  options.signal.addEventListener("abort", stopAgents);
  let machine: string | undefined;
  try {
    const profile = { mapRegisters: POOL_REGISTERS, dispatchLatencyMs: DISPATCH_LATENCY_MS };
    const made = await daemon.createMachine({ preset: "default", profile });
    machine = made.machine;
    file?.write(headerLine(machine, made.profile));
    options.signal.throwIfAborted();
    agents.push(
      ...(["allocator", "canceller", "holder"] as const).map((name) => new AgentProcess(name)),
    );
    await Promise.all(
      agents.map((agent) => agent.ask({ join: { ...options.daemon, machine, name: agent.name } })),
    );
    return await playRounds(options, agents, file && new Recorder(daemon, machine, file));
  } finally {
    await stopAgents();
    if (machine) await daemon.deleteMachine(machine).catch(() => {});
    daemon.close();
    file?.close();
  }
}

async function playRounds(
  options: RaceOptions,
  agents: AgentProcess[],
  recorder: Recorder | undefined,
): Promise<RaceResult> {
  const { rounds } = options;
  const random = new Random(options.seed);
  const result: RaceResult = {
    agents: agents.map(({ name, pid }) => ({ name, pid })),
    violations: 0,
    routines: {},
  };
  for (const [index, routine] of ROUTINES.entries()) {
    const tally: Tally = {
      preempted: 0,
      dequeued: 0,
      aboutToBeCalled: 0,
      alreadyCalled: 0,
      routineCalls: 0,
    };
    result.routines[routine] = tally;
    for (let number = 1; number <= rounds; number++) {
      const round = await playRound(agents, routine, random);
      await recorder?.catchUp();
      const outcome = OUTCOMES[round.reason];
      if (outcome) tally[outcome]++;
      tally.routineCalls += round.routineCalls;
      const violations = judge(round);
      if (violations.length > 0) {
        const message = `${routine}, round ${number}: ${violations.join("; ")}.`;
        result.violations++;
        recorder?.note(message);
        options.onViolation(message);
      }
      // No later round could start.
      if (!round.poolWhole) return result;
      options.onRound(index * rounds + number, ROUTINES.length * rounds);
    }
  }
  for (const agent of agents) await agent.ask({ leave: true });
  await recorder?.catchUp();
  return result;
}

async function playRound(
  agents: AgentProcess[],
  routine: RoutineName,
  random: Random,
): Promise<Round> {
  const contested: Cue["contested"] = random.below(2) === 0 ? "adapter" : "pool";
  const cues = agents.map((agent) => ({
    agent,
    cue: { routine, contested, delayMs: random.below(DELAY_BOUND_MS[agent.name]) },
  }));
  const round = {};
  for (const act of ["prepare", "race", "settle"] satisfies (keyof Role)[]) {
    Object.assign(
      round,
      ...(await Promise.all(cues.map(({ agent, cue }) => agent.ask({ act, cue })))),
    );
  }
  return round as Round;
}

/** Copies the trace between rounds, so that the machine's bounded history loses nothing. */
class Recorder {
  private sequence = 0n;

  constructor(
    private readonly daemon: Daemon,
    private readonly machine: string,
    private readonly file: OutputFile,
  ) {}

  async catchUp(): Promise<void> {
    for await (const chunk of this.daemon.readTrace({
      machine: this.machine,
      afterSequence: this.sequence,
    })) {
      if (chunk.missed > 0n) {
        throw new DmadError(
          Code.RESOURCE_EXHAUSTED,
          "The daemon keeps too few events for one round. Raise dmad serve --max-trace-events.",
        );
      }
      this.file.write(chunkLines(chunk));
      this.sequence += BigInt(chunk.events.length);
    }
  }

  note(message: string): void {
    this.file.write(failureLine({ kind: "violation", message, sequence: Number(this.sequence) }));
  }
}
