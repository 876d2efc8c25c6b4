import { basename } from "node:path";
import type { StackFrame } from "../../gen/dma/v1/common_pb.js";
import type { TraceEvent } from "../../gen/dma/v1/trace_pb.js";
import { sourceLines } from "./driver-text.js";
import type { Frame } from "./page-data.js";

/** A page goes to other people, so it holds only the lines near those that ran. */
const LINES_AROUND = 6;
const MAX_LINE = 300;
const TAB = 4;
/** A trace from elsewhere could name any number of places. Later ones are left out. */
const MAX_FRAMES = 20_000;
const MAX_FILES = 200;

/** Where an event is in a C driver, innermost first. A finding knows that better than its call. */
export function framesOf({ stack, findings }: TraceEvent): StackFrame[] {
  const own = findings[0]?.stacks[0];
  return own && own.what === "" && own.frames.length > 0 ? own.frames : stack;
}

/** The C source that the page shows. Each place is there once, however many events have it. */
export class PageFrames {
  readonly all: Frame[] = [];
  private readonly indexes = new Map<string, number>();
  private readonly files = new Map<string, string[]>();

  /** Indexes into `all`. */
  of(event: TraceEvent): number[] {
    return framesOf(event).flatMap((frame) => {
      const key = `${frame.line} ${frame.function} ${frame.file}`;
      if (!this.indexes.has(key) && this.all.length < MAX_FRAMES)
        this.indexes.set(key, this.all.push(this.describe(frame)) - 1);
      return this.indexes.get(key) ?? [];
    });
  }

  private describe({ function: name, file, line }: StackFrame): Frame {
    if (!this.files.has(file) && this.files.size < MAX_FILES)
      this.files.set(file, sourceLines(file));
    const text = this.files.get(file) ?? [];
    const firstLine = Math.max(1, line - LINES_AROUND);
    const near =
      line >= 1 && line <= text.length ? text.slice(firstLine - 1, line + LINES_AROUND) : [];
    const lines = near.map((one) => withoutTabs(one.slice(0, MAX_LINE)));
    return { function: name, place: `${basename(file)}:${line}`, line, firstLine, lines };
  }
}

function withoutTabs(line: string): string {
  return line.replace(
    /([^\t]*)\t/g,
    (_, text: string) => text + " ".repeat(TAB - (text.length % TAB)),
  );
}
