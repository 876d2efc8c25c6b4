import { Code, DmadError } from "../../client/protocol/error.js";
import type { Hello } from "../../gen/dma/v1/attach_pb.js";
import { malformed } from "../base/arguments.js";
import type { Step } from "../base/steps.js";
import type { Agent } from "../kernel/agent.js";
import { type Call, failure } from "../machine/call.js";
import type { Effects } from "../machine/effects.js";
import type { Machine } from "../machine/machine.js";
import { memoryOf } from "../machine/segments.js";
import { RunQueue } from "./run-queue.js";
import { type Attachment, type Peer, type Scheduler, welcome } from "./scheduler.js";

/** Passes calls on as they come and takes no step. A test takes them, with TakeStep. */
export class ManualScheduler implements Scheduler {
  private readonly peers = new Map<Agent, Peer>();
  private readonly runQueue: RunQueue;
  private continues = false;

  constructor(
    readonly machine: Machine,
    private readonly onBug: (error: unknown) => void,
    /** Called before work that no caller is waiting behind. It may close this scheduler. */
    private readonly beforeOwnWork: () => void = () => {},
  ) {
    this.runQueue = new RunQueue(machine, (effects) => this.deliver(effects));
  }

  get agents(): number {
    return this.peers.size;
  }

  attach(hello: Hello, peer: Peer): Attachment {
    const { machine } = this;
    const agent = machine.attach(hello);
    this.peers.set(agent, peer);
    welcome(peer, { agent: agent.id, exploring: false }, machine, {
      memoryOf: (handle) => memoryOf(machine.state, handle)?.pages,
      delegate: undefined,
    });
    return {
      agent: agent.id,
      call: (call) => {
        machine.submit(agent, call);
        this.afterInput();
      },
      routineReturn: (frame) => {
        machine.returnRoutine(agent, frame);
        this.afterInput();
      },
      segment: (frame) => {
        machine.submitSegment(agent, frame);
        this.afterInput();
      },
      done: () => {
        const message = "A done frame answers a run frame, and only the explorer sends those.";
        peer.send(failure(malformed(message)));
      },
      leave: (saidGoodbye) => {
        this.peers.delete(agent);
        machine.detach(agent, saidGoodbye);
        this.afterInput();
      },
    };
  }

  call(call: Call): void {
    const { machine } = this;
    const id = call.request.caller?.agent ?? 0;
    const agent = id === 0 ? machine.unary : machine.state.agents.get(id);
    if (!agent) {
      throw new DmadError(
        Code.NOT_FOUND,
        `Machine "${machine.state.name}" has no agent ${id}. Its stream may have ended.`,
      );
    }
    machine.submit(agent, call);
    this.afterInput();
  }

  abandon(call: Call): void {
    this.machine.abandon(call);
    this.afterInput();
  }

  close(error: DmadError): void {
    this.machine.close(error);
    this.afterInput();
    for (const peer of [...this.peers.values()]) peer.close(error);
  }

  protected afterInput(): void {
    this.runQueue.run();
    if (this.runQueue.hasWork) this.continueNextTurn();
  }

  protected stepChanged(_: Step): void {}

  private deliver({ messages, steps, bug }: Effects): void {
    for (const message of messages) {
      if (message.call) message.call.reply(message.answer);
      else this.peers.get(message.agent)?.send(message.frame);
    }
    for (const step of steps) this.stepChanged(step);
    if (bug) this.onBug(bug.error);
  }

  protected continueNextTurn(): void {
    if (this.continues) return;
    this.continues = true;
    setImmediate(() => {
      this.continues = false;
      this.resume();
    });
  }

  protected resume(): void {
    this.beforeOwnWork();
    this.afterInput();
  }
}
