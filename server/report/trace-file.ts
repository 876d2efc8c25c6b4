import { closeSync, createReadStream, openSync, writeFileSync } from "node:fs";
import { fromJson, type JsonObject, toJson } from "@bufbuild/protobuf";
import { DmadError, messageOf } from "../../client/protocol/error.js";
import { detectEncoding, unreadable } from "../../client/text-file.js";
import type { ReadTraceResponse } from "../../gen/dma/v1/machines_pb.js";
import { type Profile, ProfileSchema } from "../../gen/dma/v1/profile_pb.js";
import { type TraceEvent, TraceEventSchema } from "../../gen/dma/v1/trace_pb.js";
import { malformed } from "../base/arguments.js";
import { count } from "./event-text.js";
import { printableJson } from "./printable.js";

// JSON Lines: a header, then events, `missed` notes and `failure` notes. See docs/traces.md.
const FORMAT = "dmad-trace";
const VERSION = 1;
const LONGEST_LINE = 2 ** 26;

export interface TraceFailure {
  kind: string;
  message: string;
  /** The event at which it was noticed. */
  sequence: number;
  replay?: string | undefined;
}

export interface TraceFile {
  machine: string;
  profile: Profile | undefined;
  events: TraceEvent[];
  failures: TraceFailure[];
  /** What a reader should know: events were missed, or the file was cut off. */
  warnings: string[];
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

export async function readTraceFile(path: string): Promise<TraceFile> {
  let trace: TraceFile | undefined;
  let number = 0;
  let damage: string | undefined;
  for await (const text of linesOf(path)) {
    number++;
    if (text.trim() === "") continue;
    if (damage) throw malformed(`${path} is damaged: ${damage}`);
    const record = parse(text);
    if (!trace && !record && text.startsWith(`{"format":"${FORMAT}"`))
      throw malformed(
        `${path} is cut off or damaged in its first line, so it has nothing to show.`,
      );
    if (!trace) trace = openTrace(path, record);
    else if (record) addRecord(trace, record, `${path} is damaged: line ${number}`);
    // Only the last line may be incomplete.
    else damage = `line ${number} is not a whole JSON object.`;
  }
  if (!trace) throw malformed(`${path} is not a dmad trace: it is empty.`);
  if (damage) trace.warnings.push(`The file is cut off: ${damage} Everything before it is shown.`);
  return trace;
}

function parse(text: string): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === "object" && value !== null && !Array.isArray(value)
      ? (value as JsonObject)
      : undefined;
  } catch {
    return undefined;
  }
}

function openTrace(path: string, header: JsonObject | undefined): TraceFile {
  if (header?.format !== FORMAT) {
    throw malformed(
      `${path} is not a dmad trace: its first line is no "${FORMAT}" header. Make one with --trace or dmad trace --json.`,
    );
  }
  if (typeof header.version !== "number" || header.version < VERSION)
    throw malformed(`${path} is damaged: its header has no valid version number.`);
  if (header.version > VERSION) {
    throw malformed(
      `${path} is a trace of version ${header.version}, and this dmad reads version ${VERSION}. Upgrade dmad.`,
    );
  }
  try {
    const profile = header.profile
      ? fromJson(ProfileSchema, header.profile, { ignoreUnknownFields: true })
      : undefined;
    return {
      machine: String(header.machine ?? ""),
      profile,
      events: [],
      failures: [],
      warnings: [],
    };
  } catch (error) {
    throw malformed(`${path} is damaged: in its header, ${messageOf(error)}.`);
  }
}

function addRecord(trace: TraceFile, record: JsonObject, where: string): void {
  if ("format" in record)
    throw malformed(`${where} starts a second trace. Keep each in a file of its own.`);
  try {
    if ("sequence" in record) {
      addEvent(trace, fromJson(TraceEventSchema, record, { ignoreUnknownFields: true }));
    } else if ("failure" in record) {
      const { kind, message, sequence, replay } = record.failure as JsonObject;
      trace.failures.push({
        kind: String(kind),
        message: String(message),
        sequence: Number(sequence),
        replay: replay ? String(replay) : undefined,
      });
    } else if (!("missed" in record)) {
      throw new Error("it is no event");
    }
  } catch (error) {
    throw malformed(`${where}: ${messageOf(error)}.`);
  }
}

/** The numbers show a gap even where there is no `missed` note, as in a file that was filtered. */
function addEvent({ events, warnings }: TraceFile, event: TraceEvent): void {
  const previous = events.at(-1)?.sequence ?? 0n;
  const missed = Number(event.sequence - previous) - 1;
  if (missed < 0) throw new Error(`event #${event.sequence} comes after #${previous}`);
  if (missed > 0) warnings.push(`Missed ${count(missed, "event")} before #${event.sequence}.`);
  events.push(event);
}

async function* linesOf(path: string): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest = "";
  try {
    for await (const bytes of createReadStream(path, { highWaterMark: 2 ** 20 })) {
      decoder ??= new TextDecoder(detectEncoding(bytes));
      const lines = decoder.decode(bytes, { stream: true }).split(/[\r\n]*\n|\r(?=\{)/);
      lines[0] = rest + lines[0];
      rest = lines.pop() ?? "";
      if (rest.length > LONGEST_LINE)
        throw malformed(`${path} is not a dmad trace: it has a line of over 64 MiB.`);
      yield* lines;
    }
  } catch (error) {
    throw error instanceof DmadError ? error : unreadable("trace", path, error);
  }
  yield rest;
}
