import { shorten } from "../../client/protocol/shorten.js";
import type { Done, Hello } from "../../gen/dma/v1/attach_pb.js";
import { malformed } from "../base/arguments.js";
import { type Limits, requireWithin } from "../base/limits.js";
import type { Answer, Call } from "../machine/call.js";
import type { Peer } from "../schedule/scheduler.js";
import { Divergence } from "./choice.js";
import { describeCall, sameMessage } from "./determinism.js";

interface Exchange {
  readonly call: Call;
  answer?: Answer;
}

/** An agent of an exploration. It outlives the machines. */
export class Participant {
  /** The agent whose set-up it shares and only repeats. */
  leader: Participant | undefined;
  /** What its set-up has last declared. */
  declared: Done | undefined;
  /** Its set-up's calls in the current schedule, and in the first. */
  private log: Exchange[] = [];
  private readonly firstLogs: { run?: Exchange[]; playback?: Exchange[] } = {};
  /** A playback does not see the calls of pure functions. */
  private driver: "run" | "playback" = "run";

  constructor(
    readonly id: number,
    readonly hello: Hello,
    readonly peer: Peer,
  ) {}

  get name(): string {
    return this.hello.name;
  }

  beginSchedule(driver: "run" | "playback"): void {
    this.driver = driver;
    this.log = [];
  }

  /** Logs a call of the set-up. For a follower, gives the answer that its leader had. */
  setUpCalls(call: Call): Answer | undefined {
    const expected = this.expected?.[this.log.length];
    const same =
      expected?.call.method === call.method && sameMessage(expected.call.request, call.request);
    if (this.expected && !same) throw this.divergence(call, expected?.call);
    this.log.push({ call });
    return this.leader && expected?.answer;
  }

  setUpHears(answer: Answer): void {
    (this.log.at(-1) as Exchange).answer = answer;
  }

  setUpEnds(done: Done): void {
    const expected = this.expected?.[this.log.length];
    if (expected) throw this.divergence(undefined, expected.call);
    this.firstLogs[this.driver] ??= this.log;
    this.declared = done;
  }

  private get expected(): Exchange[] | undefined {
    return this.leader ? this.leader.log : this.firstLogs[this.driver];
  }

  private divergence(actual: Call | undefined, expected: Call | undefined): Divergence {
    const did = (call: Call | undefined): string =>
      call ? `called ${describeCall(call.method.name, call.request)}` : "had ended";
    const reference = this.leader
      ? `In ${this.leader.name}, which shares it,`
      : "In the first schedule";
    return new Divergence(
      `At call ${this.log.length + 1}, the set-up of ${this.name} ${did(actual)}. ${reference} it ${did(expected)}.`,
    );
  }
}

/** Puts the agents in an order that does not depend on which attached first. */
export function arrange(participants: Participant[]): void {
  // Shorter names first, so that agent-2 comes before agent-10.
  participants.sort((a, b) => a.name.length - b.name.length || (a.name < b.name ? -1 : 1));
  for (const participant of participants) {
    const { scenario } = participant.hello;
    const first = participants.find(({ hello }) => scenario !== "" && hello.scenario === scenario);
    participant.leader = first === participant ? undefined : first;
  }
}

/** Who runs which thread, by name, so that a schedule is the same however they are shared out. */
export function assignThreads(
  participants: readonly Participant[],
  limits: Limits,
): { name: string; participant: Participant }[] {
  const owners = new Map<string, Participant>();
  for (const participant of participants) {
    const threads = participant.declared?.threads ?? [];
    requireWithin(limits, "threads", threads.length + 2);
    for (const name of threads) {
      requireWithin(limits, "nameLength", name.length);
      const other = owners.get(name);
      if (other)
        throw malformed(
          `Both ${other.name} and ${participant.name} run a thread named "${name}". Give each thread to one agent.`,
        );
      owners.set(name, participant);
    }
  }
  for (const { declared } of participants) {
    const orphan = declared?.otherThreads.find((name) => !owners.has(name));
    if (orphan !== undefined)
      throw malformed(`No agent runs the scenario's thread "${shorten(orphan, 80)}".`);
  }
  const names = Array.from(owners.keys()).sort();
  return names.map((name) => ({ name, participant: owners.get(name) as Participant }));
}
