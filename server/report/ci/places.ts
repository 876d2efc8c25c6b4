// Where in a user's files an event or a failure is.
import { statSync } from "node:fs";
import { basename, isAbsolute, relative, resolve } from "node:path";
import type { TraceEvent } from "../../../gen/dma/v1/trace_pb.js";
import type { ReportStack } from "../driver-text.js";
import { framesOf } from "../page-frames.js";

export interface Place {
  readonly file: string;
  readonly line: number;
  readonly function?: string;
}

export class Places {
  /** Where to point if nothing better is known: the start of the scenario or the driver. */
  readonly fallback: Place | undefined;
  private readonly files: string[];

  constructor(
    files: readonly string[],
    private readonly events: readonly TraceEvent[] = [],
  ) {
    this.files = [...new Set(files.map((file) => resolve(file)))].filter(isFile);
    // An agent's command also names its interpreter.
    const file = this.files.find((path) => /\.\w+$/.test(path) && !/\.exe$/i.test(path));
    this.fallback = file === undefined ? undefined : { file, line: 1 };
  }

  /** A script's event has only a file's name, which serves if just one input is named so. */
  ofEvent(event: TraceEvent): Place | undefined {
    const [frame] = framesOf(event);
    if (frame) return frame;
    const [, name, line] = /^(.+):(\d+)$/.exec(event.source) ?? [];
    const [file, another] = this.files.filter((path) => basename(path) === name);
    return file && !another ? { file, line: Number(line) } : undefined;
  }

  /** Its own stack, or else the event that raised it, one that it cites, or the latest with a place. */
  ofProblem(problem: { message: string; stacks?: ReportStack[] }): Place | undefined {
    const { message, stacks = [] } = problem;
    const frame = stacks.find(({ frames }) => frames.length > 0)?.frames[0];
    const cited = new Set([...message.matchAll(/#(\d+)/g)].map(([, digits]) => digits));
    const placesOf = (wanted: (event: TraceEvent) => boolean): Place[] =>
      this.events.filter(wanted).flatMap((event) => this.ofEvent(event) ?? []);
    return (
      (stacks[0]?.what === "" ? frame : undefined) ??
      placesOf(({ findings }) => findings.some((finding) => finding.message === message))[0] ??
      frame ??
      placesOf(({ sequence }) => cited.has(String(sequence))).at(-1) ??
      placesOf(() => true).at(-1) ??
      this.fallback
    );
  }
}

/** With forward slashes, or undefined if the file is not below the working directory. */
export function belowWorkingDirectory(file: string): string | undefined {
  const path = relative(".", file);
  const parts = path.split(process.platform === "win32" ? "\\" : "/");
  return isAbsolute(path) || parts[0] === ".." ? undefined : parts.join("/");
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
