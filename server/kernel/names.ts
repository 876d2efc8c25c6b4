import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { NtStatus } from "../../gen/dma/v1/common_pb.js";
import { malformed } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { type Gate, observeGate, type Wait } from "./gate.js";
import type { Kernel } from "./kernel.js";

/** A name that agents meet at. It exists from its first mention. */
export class Name implements Gate {
  readonly key: string;
  readonly handle = 0n;
  value: bigint | undefined;

  constructor(private readonly text: string) {
    this.key = `name ${text}`;
  }

  isOpen(): boolean {
    return this.value !== undefined;
  }

  describe(): string {
    return `the name "${this.text}", which nobody has published`;
  }
}

export function publishHandle(m: Kernel, request: RequestOf<"publishHandle">): undefined {
  const name = observeGate(m, lookUp(m, request.name));
  m.footprint?.write(name.key);
  edit(name).value = request.handle;
  m.wake(name);
}

export function nameWait(
  m: Kernel,
  { name, timeoutMs }: RequestOf<"awaitHandle">,
): Wait | undefined {
  return timeoutMs === 0 ? undefined : { gates: [lookUp(m, name)], timeoutMs };
}

/** Runs once the name is published or the time is up. */
export function awaitHandle(
  m: Kernel,
  request: RequestOf<"awaitHandle">,
): Init<ResponseOf<"awaitHandle">> {
  const { value } = observeGate(m, lookUp(m, request.name));
  return value === undefined ? { status: NtStatus.TIMEOUT } : { handle: value };
}

function lookUp(m: Kernel, text: string): Name {
  if (text === "") throw malformed("name is empty.");
  let name = m.names.get(text);
  if (!name) {
    m.handles.requireRoom(1);
    edit(m.handles).others++;
    name = new Name(text);
    edit(m.names).set(text, name);
  }
  return name;
}
