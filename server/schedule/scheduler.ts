// A machine never moves by itself. A scheduler decides which thread advances and which step is
// taken, and delivers the machine's effects to the agents.
//
// This folder has the two eager schedulers, which advance every thread as soon as it can move:
// `ManualScheduler` takes no step, and `FreeScheduler` takes each when it is due. The third
// scheduler is the explorer. All three drive the same state machine of a thread.

import type { DmadError } from "../../client/protocol/error.js";
import { LOCAL_MACHINES, type LocalMachine } from "../../client/protocol/local.js";
import type {
  DaemonFrame,
  Done,
  Hello,
  RoutineReturn,
  ThreadSegment,
  Welcome,
} from "../../gen/dma/v1/attach_pb.js";
import type { Call } from "../machine/call.js";
import type { Machine } from "../machine/machine.js";

/** An agent's stream, as a scheduler sees it. */
export interface Peer {
  /** It never calls back into the scheduler before it returns. */
  send(frame: DaemonFrame["frame"]): void;
  /** With no error, the work that the agent came for is over. */
  close(error?: DmadError): void;
}

/** A scheduler, as an agent's stream sees it. */
export interface Attachment {
  readonly agent: number;
  call(call: Call): void;
  routineReturn(frame: RoutineReturn): void;
  segment(frame: ThreadSegment): void;
  done(frame: Done): void;
  leave(saidGoodbye: boolean): void;
}

/** What stands behind a machine's name, and decides when its steps are taken. */
export interface Scheduler {
  readonly machine: Machine;
  readonly agents: number;
  /** Welcomes the agent, or throws. */
  attach(hello: Hello, peer: Peer): Attachment;
  /** A unary call. Throws if it cannot be taken. */
  call(call: Call): void;
  abandon(call: Call): void;
  close(error: DmadError): void;
}

/** `local` reaches only an agent in this process. */
export function welcome(
  peer: Peer,
  { agent, exploring }: Pick<Welcome, "agent" | "exploring">,
  { state: { limits } }: Machine,
  local: LocalMachine | undefined,
): void {
  const { framesPerMessage: maxFramesPerMessage, dataBytes: maxDataBytes } = limits;
  const value: Welcome = {
    $typeName: "dma.v1.Welcome",
    agent,
    maxFramesPerMessage,
    maxDataBytes,
    exploring,
  };
  if (local) LOCAL_MACHINES.set(value, local);
  peer.send({ case: "welcome", value });
}
