import { once } from "node:events";

const REDRAW_MS = 100;

/** Results go to standard output. It waits for a slow reader. */
export async function print(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, "drain");
}

/** For a message from elsewhere, which may or may not end as a sentence does. */
export function withFullStop(message: string): string {
  return message.replace(/([^.?])$/, "$1.");
}

/** One line on standard error that rewrites itself. It is silent unless that is a terminal. */
export class Progress {
  latest = "";
  private drawnAt = Number.NEGATIVE_INFINITY;

  show(text: string): void {
    this.latest = text;
    if (!process.stderr.isTTY || performance.now() - this.drawnAt < REDRAW_MS) return;
    this.drawnAt = performance.now();
    process.stderr.write(`\r${text.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
  }

  clear(): void {
    if (this.drawnAt > Number.NEGATIVE_INFINITY) process.stderr.write("\r\x1b[K");
    this.drawnAt = Number.NEGATIVE_INFINITY;
  }
}

const EXIT_INTERRUPTED = 130;

/** Aborts on Ctrl-C, on a request to terminate, and when the terminal closes. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"])
    process.on(signal, () => controller.abort());
  return controller.signal;
}

/** Runs a command that cleans up after itself when its signal aborts. */
export async function interruptible(
  work: (signal: AbortSignal, progress: Progress) => Promise<number>,
): Promise<number> {
  const signal = interruption();
  const progress = new Progress();
  try {
    return await work(signal, progress);
  } catch (error) {
    if (!signal.aborted) throw error;
    progress.clear();
    console.error(`Interrupted. ${progress.latest}`.trim());
    return EXIT_INTERRUPTED;
  } finally {
    progress.clear();
  }
}
