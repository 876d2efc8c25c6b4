import { closeSync, openSync, writeFileSync } from "node:fs";
import { toJson } from "@bufbuild/protobuf";
import { messageOf } from "../../client/protocol/error.js";
import type { ReadTraceResponse } from "../../gen/dma/v1/machines_pb.js";
import { type Profile, ProfileSchema } from "../../gen/dma/v1/profile_pb.js";
import { TraceEventSchema } from "../../gen/dma/v1/trace_pb.js";
import { malformed } from "../base/arguments.js";
import { printableJson } from "./printable.js";

// JSON Lines: a header, then events, `missed` notes and `failure` notes. See docs/traces.md.
export const FORMAT = "dmad-trace";
export const VERSION = 1;

export interface TraceFailure {
  kind: string;
  message: string;
  /** The event at which it was noticed. */
  sequence: number;
  replay?: string | undefined;
}

type Chunk = Pick<ReadTraceResponse, "events"> & Partial<Pick<ReadTraceResponse, "missed">>;

export function headerLine(machine: string, profile: Profile | undefined): string {
  return line({
    format: FORMAT,
    version: VERSION,
    machine,
    profile: profile && toJson(ProfileSchema, profile),
  });
}

export function chunkLines({ missed, events }: Chunk): string {
  const gap = missed ? line({ missed: Number(missed) }) : "";
  return gap + events.map((event) => line(toJson(TraceEventSchema, event))).join("");
}

export function failureLine(failure: TraceFailure): string {
  return line({ failure });
}

function line(value: unknown): string {
  return `${printableJson(value)}\n`;
}

/** A bad path is known before a long search, and an earlier file stays until there is a new one. */
export class OutputFile {
  private descriptor: number | undefined;

  constructor(private readonly path: string) {
    this.attempt(() => closeSync(openSync(path, "a")));
  }

  write(text: string): void {
    this.attempt(() => {
      this.descriptor ??= openSync(this.path, "w");
      writeFileSync(this.descriptor, text);
    });
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
  }

  private attempt<T>(action: () => T): T {
    try {
      return action();
    } catch (error) {
      const missing = (error as NodeJS.ErrnoException).code === "ENOENT";
      throw malformed(
        `Cannot write ${this.path}: ${missing ? "its folder does not exist" : messageOf(error)}.`,
      );
    }
  }
}
