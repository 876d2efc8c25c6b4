import { edit } from "../../client/protocol/edits.js";
import { type Gate, label, observeGate } from "./gate.js";
import type { Kernel } from "./kernel.js";
import type { KernelObject } from "./kernel-object.js";
import type { Thread } from "./thread.js";

/** What a thread can wait for: an event, a semaphore, a mutex, a timer or a system thread. */
export abstract class DispatcherObject implements Gate, KernelObject {
  readonly key: number;
  readonly label: string;
  private freed = false;

  constructor(
    kind: string,
    readonly handle: bigint,
    name: string,
  ) {
    this.key = Number(handle);
    this.label = label(kind, handle, name);
  }

  protected abstract isSignaled(): boolean;
  abstract describe(): string;

  /** A freed object lets its waiters go on, and they find that it was freed. */
  isOpen(): boolean {
    return this.freed || this.isSignaled();
  }

  /** Whether this thread can pass it even while it is not signaled. */
  isOwnedBy(_: Thread): boolean {
    return false;
  }

  /** The side effect of ending a wait. */
  satisfy(_m: Kernel, _thread: Thread): void {}

  free(m: Kernel): void {
    edit(observeGate(m, this)).freed = true;
    m.wake(this);
  }

  /** Call this before a change. */
  protected change(m: Kernel): void {
    observeGate(m, this);
    m.footprint?.write(this.key);
    m.wake(this);
  }
}

/** An object that is either signaled or not. */
export abstract class SignalObject extends DispatcherObject {
  signaled = false;

  constructor(
    kind: string,
    handle: bigint,
    name: string,
    /** Each signal ends one wait. */
    protected readonly autoReset: boolean,
  ) {
    super(kind, handle, name);
  }

  protected isSignaled(): boolean {
    return this.signaled;
  }

  override satisfy(m: Kernel): void {
    if (this.autoReset) this.signal(m, false);
  }

  /** Gives the earlier state. */
  signal(m: Kernel, signaled: boolean): boolean {
    const before = this.signaled;
    this.change(m);
    edit(this).signaled = signaled;
    return before;
  }
}
