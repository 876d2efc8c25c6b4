import { Queue } from "../base/queue.js";
import { blocks, type Gate } from "../kernel/gate.js";
import type { Thread } from "../kernel/thread.js";
import type { Effects } from "../machine/effects.js";
import type { Machine } from "../machine/machine.js";

/** Thousands of large calls can be held up. The rest go on after other machines have had a turn. */
const BACKLOG_FRAMES_PER_RUN = 16;

/** Advances every thread that can move. A gate's waiters go before any later frame. */
export class RunQueue {
  private readonly opened = new Queue<Gate>();
  private readonly ready = new Queue<Thread>();
  private readonly withBacklog = new Queue<Thread>();
  private spare: Effects | undefined;

  constructor(
    private readonly machine: Machine,
    private readonly deliver: (effects: Effects) => void,
  ) {}

  get hasWork(): boolean {
    return this.withBacklog.size > 0;
  }

  /** Call this after each input to the machine. */
  run(): void {
    const { machine, opened, ready, withBacklog } = this;
    let budget = BACKLOG_FRAMES_PER_RUN;
    this.collect();
    for (;;) {
      const gate = opened.first;
      const thread = gate ? machine.state.waiting.firstReady(gate) : ready.shift();
      if (thread) this.runThread(thread);
      else if (gate) opened.shift();
      else if (withBacklog.size > 0 && budget-- > 0) this.runBacklog(withBacklog.first as Thread);
      else return;
    }
  }

  /** Until it is its agent's turn again, or it blocks. */
  private runThread(thread: Thread): void {
    const { machine } = this;
    while (thread.next) {
      const wait = machine.waitOf(thread);
      if (wait && blocks(wait)) {
        machine.block(thread, wait);
        break;
      }
      machine.advance(thread);
    }
    if (!thread.next && thread.backlog.length > 0 && this.withBacklog.first !== thread) {
      this.withBacklog.push(thread);
    }
    this.collect();
  }

  private runBacklog(thread: Thread): void {
    if (thread.next || thread.backlog.length === 0) {
      this.withBacklog.shift();
      return;
    }
    this.machine.promote(thread);
    this.runThread(thread);
  }

  private collect(): void {
    const effects = this.machine.takeEffects(this.spare);
    this.spare = undefined;
    for (const gate of effects.opened) this.opened.push(gate);
    for (const thread of effects.ready) this.ready.push(thread);
    this.deliver(effects);
    for (const thread of effects.timedOut) {
      // A halt may have ended the wait since.
      if (thread.next) this.machine.advance(thread);
      this.runThread(thread);
    }
    this.spare = effects.emptied();
  }
}
