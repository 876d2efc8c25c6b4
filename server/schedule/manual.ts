import { Code, DmadError } from "../../client/protocol/error.js";
import type { Hello } from "../../gen/dma/v1/attach_pb.js";
import { malformed } from "../base/arguments.js";
import { type Call, failure } from "../machine/call.js";
import type { Machine } from "../machine/machine.js";
import { type Attachment, type Peer, type Scheduler, welcome } from "./scheduler.js";

/** Passes calls on as they come and takes no step. A test takes them, with TakeStep. */
export class ManualScheduler implements Scheduler {
  private readonly peers = new Set<Peer>();
  private continues = false;

  constructor(readonly machine: Machine) {}

  get agents(): number {
    return this.peers.size;
  }

  attach(hello: Hello, peer: Peer): Attachment {
    const { machine } = this;
    const agent = machine.attach(hello, peer);
    this.peers.add(peer);
    welcome(peer, agent.id, machine, false);
    return {
      agent: agent.id,
      call: (call) => {
        machine.submit(agent, call);
        this.afterChange();
      },
      routineReturn: (frame) => {
        machine.returnRoutine(agent, frame);
        this.afterChange();
      },
      done: () => {
        const message = "A done frame answers a run frame, and only the explorer sends those.";
        peer.send(failure(malformed(message)));
      },
      leave: (saidGoodbye) => {
        this.peers.delete(peer);
        machine.detach(agent, saidGoodbye);
        this.afterChange();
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
    this.afterChange();
  }

  abandon(call: Call): void {
    this.machine.abandon(call);
    this.afterChange();
  }

  close(error: DmadError): void {
    this.machine.halt(error);
    this.machine.reject(error);
    for (const peer of [...this.peers]) peer.close(error);
  }

  protected afterChange(): void {
    if (this.machine.hasFramesToRun) this.continueNextTurn();
  }

  protected continueNextTurn(): void {
    if (this.continues) return;
    this.continues = true;
    setImmediate(() => {
      this.continues = false;
      this.machine.carryOn();
      this.afterChange();
    });
  }
}
