import { toJson } from "@bufbuild/protobuf";
import type { ReadTraceResponse } from "../../gen/dma/v1/machines_pb.js";
import { type Profile, ProfileSchema } from "../../gen/dma/v1/profile_pb.js";
import { TraceEventSchema } from "../../gen/dma/v1/trace_pb.js";
import { type SearchResult, toFailure } from "./explore-report.js";
import { printableJson } from "./printable.js";
import type { TraceFile } from "./trace-window.js";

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

/** The whole file for the schedule that a search reports. */
export function searchTrace(result: SearchResult): string {
  const { machine, profile, events, failures } = traceOf(result);
  return headerLine(machine, profile) + chunkLines({ events }) + failures.map(failureLine).join("");
}

/** The same, as a reader of that file would have it. */
export function traceOf({ machine, report, events }: SearchResult): TraceFile {
  const failures = (report.failure ? [toFailure(report.failure)] : []).map(
    ({ rule, kind, message, replay }) => ({
      kind: rule || kind,
      message,
      sequence: events.length,
      replay: replay || undefined,
    }),
  );
  const { profile } = report;
  return { machine: machine.replace(/-\d+$/, ""), profile, events, failures, warnings: [] };
}

function line(value: unknown): string {
  return `${printableJson(value)}\n`;
}
