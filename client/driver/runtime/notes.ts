// What a fiber tells the machine with each frame, besides what the machine finds in the memory itself.
import { basename } from "node:path";
import type { BufferAccess, Stack } from "../../../gen/dma/v1/common_pb.js";
import type { Reporter } from "../../hosting/fiber.js";
import { emptySegment } from "../../protocol/memory/replica.js";
import type { Location, Site } from "../compiler/program.js";
import type { Printed } from "./api.js";
import { scramble } from "./layout.js";
import type { RuntimeThread } from "./thread.js";

const MAX_FRAMES = 64;
const MAX_OUTPUT_LINES = 256;
const MAX_TEXT = 800;
/** An access joins one of so many earlier ones if it touches that. A copy alternates between two. */
const JOINED = 4;

interface NotedAccess extends Pick<BufferAccess, "writes" | "stack"> {
  readonly buffer: bigint;
  offset: number;
  end: number;
}

export class Notes implements Reporter {
  readonly output: Printed[] = [];
  /** The low half of `Slot.TESTED`, over all that it has run since its last frame. */
  tested = 0;
  /** How many plain accesses it has made to memory that a device can reach, or through `mayBePolling`. */
  sharedAccesses = 0;
  private readonly accesses: NotedAccess[] = [];

  /** A fiber gets a new thread with each frame that it builds again, and this is the latest. */
  // biome-ignore lint/suspicious/noExplicitAny: the kernel layer's context does not matter here.
  constructor(public thread: RuntimeThread<any>) {}

  noteBufferAccess(buffer: bigint, offset: number, length: number, writes: boolean): void {
    const { accesses, thread } = this;
    const end = offset + length;
    for (let at = accesses.length - 1; at >= 0 && at >= accesses.length - JOINED; at--) {
      const known = accesses[at] as NotedAccess;
      if (known.writes !== writes || offset > known.end || end < known.offset) continue;
      if (known.buffer !== buffer) continue;
      known.offset = Math.min(known.offset, offset);
      known.end = Math.max(known.end, end);
      return;
    }
    const stack = thread.host.shown ? stackOf("", thread.stack()).frames : [];
    accesses.push({ buffer, offset, end, writes, stack });
  }

  takeReport(): ReturnType<Reporter["takeReport"]> {
    const { thread, output, accesses } = this;
    const { shared, frame, site } = thread;
    const segment = emptySegment(shared.memory);
    for (const { buffer, offset, end, writes, stack } of accesses) {
      const range = { virtualAddress: buffer + BigInt(offset), length: end - offset };
      segment.bufferAccesses.push({ $typeName: "dma.v1.BufferAccess", ...range, writes, stack });
    }
    const inLoop = frame && (frame.inLoop || (shared.program.sites[site] as Site).inLoop);
    const loopStack = inLoop ? scramble(frame.path + site) : undefined;
    if (inLoop) segment.tested = this.tested >>> 0;
    this.tested = 0;
    const { shown } = thread.host;
    if (shown) {
      segment.inside = thread.inside ?? "";
      segment.stack = stackOf("", thread.stack()).frames;
      segment.output = output.slice(-MAX_OUTPUT_LINES).map(({ text, source }) => ({
        $typeName: "dma.v1.Output",
        text: text.slice(0, MAX_TEXT).toWellFormed(),
        source,
      }));
    }
    output.length = accesses.length = 0;
    return { segment, source: shown ? sourceOf(thread) : "", loopStack };
  }
}

/** "driver.c:41", or "" outside the driver's code. */
export function sourceOf({ location }: { readonly location: Location | undefined }): string {
  return location ? `${basename(location.file).slice(-80)}:${location.line}` : "";
}

/** Cut to the sizes that the machine takes. */
export function stackOf(what: string, frames: readonly Location[]): Stack {
  return {
    $typeName: "dma.v1.Stack",
    what: what.slice(0, 200),
    frames: frames.slice(0, MAX_FRAMES).map(({ function: name, file, line }) => ({
      $typeName: "dma.v1.StackFrame",
      function: name.slice(0, 200),
      file: file.slice(-MAX_TEXT),
      line,
    })),
  };
}
