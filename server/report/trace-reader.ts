import { type FileHandle, mkdtemp, open, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fromJson, type JsonObject } from "@bufbuild/protobuf";
import { getBOMEncoding } from "@exodus/bytes/encoding.js";
import { messageOf } from "../../client/protocol/error.js";
import { decodeText, unreadable } from "../../client/text-file.js";
import { type Profile, ProfileSchema } from "../../gen/dma/v1/profile_pb.js";
import { type TraceEvent, TraceEventSchema } from "../../gen/dma/v1/trace_pb.js";
import { malformed } from "../base/arguments.js";
import { count } from "./event-text.js";
import { FORMAT, type TraceFailure, VERSION } from "./trace-file.js";

const CHUNK_BYTES = 2 ** 16;
const LONGEST_LINE = 2 ** 26;
/** Of gaps and of failures. The rest are counted. */
const MOST_LISTED = 100;
const NOT_UNICODE =
  "not UTF-8 or UTF-16, and does not say which code page it is in. Save the file as UTF-8.";

/** All of a trace file but its events. */
export interface TraceSummary {
  machine: string;
  profile: Profile | undefined;
  failures: TraceFailure[];
  /** What a reader should know: events were missed, or the file was cut off. */
  warnings: string[];
}

export interface SizedEvent {
  readonly event: TraceEvent;
  /** The length of its line. */
  readonly characters: number;
}

/** Reads a trace file a piece at a time, as often as needed. Each pass sees the same bytes. */
export class TraceReader {
  /** Complete once a pass has reached the end. */
  summary: TraceSummary = { machine: "", profile: undefined, failures: [], warnings: [] };

  private constructor(
    private readonly path: string,
    private readonly file: FileHandle,
    /** When it was opened: `dmad trace --follow` may still be adding to it. */
    private readonly size: number,
  ) {}

  static async open(path: string): Promise<TraceReader> {
    let file: FileHandle | undefined;
    try {
      file = await open(path);
      if (!(await file.stat()).isFile()) file = await copyOfPipe(file);
      return new TraceReader(path, file, (await file.stat()).size);
    } catch (error) {
      await file?.close();
      throw unreadable("trace", path, error);
    }
  }

  close(): Promise<void> {
    return this.file.close();
  }

  /** One pass. It throws at the first damage, unless that is only a last line that is cut off. */
  async *batches(): AsyncGenerator<SizedEvent[]> {
    const pass = new Pass(this.path);
    for await (const lines of this.lines()) yield lines.flatMap((line) => pass.read(line) ?? []);
    this.summary = pass.finish();
  }

  private async *lines(): AsyncGenerator<string[]> {
    const buffer = Buffer.alloc(CHUNK_BYTES);
    let decoder: InstanceType<typeof TextDecoder> | undefined;
    let rest = "";
    for (let position = 0; position < this.size; ) {
      const { bytesRead } = await this.file
        .read(buffer, 0, Math.min(CHUNK_BYTES, this.size - position), position)
        .catch((error: unknown) => Promise.reject(unreadable("trace", this.path, error)));
      if (bytesRead === 0) break;
      position += bytesRead;
      const bytes = buffer.subarray(0, bytesRead);
      // The first characters are enough to refuse what is not text.
      if (!decoder) decodeText("trace", this.path, bytes.subarray(0, 4));
      decoder ??= new TextDecoder(getBOMEncoding(bytes) ?? "utf-8");
      // A line's end can straddle two chunks, so a last CR is looked at again.
      const carried = rest.endsWith("\r") ? "\r" : "";
      const lines = (carried + decoder.decode(bytes, { stream: true })).split(/\r*\n|\r(?=\{)/);
      lines[0] = (carried ? rest.slice(0, -1) : rest) + lines[0];
      rest = lines.pop() ?? "";
      if (rest.length > LONGEST_LINE)
        throw malformed(`${this.path} is not a dmad trace: it has a line of over 64 MiB.`);
      yield lines;
    }
    yield [rest];
  }
}

/** A pipe can be read only once. The copy has no name, so it goes however this process ends. */
async function copyOfPipe(pipe: FileHandle): Promise<FileHandle> {
  const folder = await mkdtemp(join(tmpdir(), "dmad-"));
  const copy = await open(join(folder, "trace"), "w+");
  try {
    await rm(folder, { recursive: true, force: true });
    for await (const bytes of pipe.createReadStream()) await copy.appendFile(bytes);
    return copy;
  } catch (error) {
    await copy.close();
    throw error;
  }
}

/** Checks the lines of a file in order, and gathers its summary. */
class Pass {
  private summary: TraceSummary | undefined;
  private lineNumber = 0;
  private damage: string | undefined;
  private misreadLine: number | undefined;
  private lastSequence = 0n;
  private gaps = 0;
  private failures = 0;

  constructor(private readonly path: string) {}

  read(text: string): SizedEvent | undefined {
    const { path, summary } = this;
    this.lineNumber++;
    if (text.trim() === "") return undefined;
    if (this.damage) throw malformed(`${path} is damaged: ${this.damage}`);
    const record = parse(text);
    // dmad writes ASCII alone, so this is what the decoder put for bytes that it could not read.
    const isMisread = text.includes("\ufffd");
    if (isMisread && record) this.misreadLine ??= this.lineNumber;
    if (!summary) {
      if (!record && text.startsWith(`{"format":"${FORMAT}"`))
        throw malformed(
          `${path} is cut off or damaged in its first line, so it has nothing to show.`,
        );
      this.summary = readHeader(path, record);
      return undefined;
    }
    if (!record) {
      // Only the last line may be incomplete.
      this.damage = `line ${this.lineNumber} is not a whole JSON object.`;
      if (isMisread) this.damage += ` It is ${NOT_UNICODE}`;
      return undefined;
    }
    const where = `${path} is damaged: line ${this.lineNumber}`;
    if ("format" in record)
      throw malformed(`${where} starts a second trace. Keep each in a file of its own.`);
    try {
      if ("sequence" in record)
        return { event: this.readEvent(summary, record), characters: text.length };
      if ("failure" in record) this.readFailure(summary, record.failure as JsonObject);
      else if (!("missed" in record)) throw new Error("it is no event");
      return undefined;
    } catch (error) {
      throw malformed(`${where}: ${messageOf(error)}.`);
    }
  }

  finish(): TraceSummary {
    const { summary, damage, gaps, failures } = this;
    if (!summary) throw malformed(`${this.path} is not a dmad trace: it is empty.`);
    const { warnings } = summary;
    if (gaps > MOST_LISTED) warnings.push(`It has ${count(gaps - MOST_LISTED, "more gap")}.`);
    if (failures > MOST_LISTED)
      warnings.push(`It has ${count(failures - MOST_LISTED, "more failure")}.`);
    if (this.misreadLine)
      warnings.push(
        `Some characters are lost, first on line ${this.misreadLine}. It is ${NOT_UNICODE}`,
      );
    if (damage) warnings.push(`The file is cut off: ${damage} Everything before it is shown.`);
    return summary;
  }

  /** The numbers show a gap even where there is no `missed` note, as in a file that was filtered. */
  private readEvent({ warnings }: TraceSummary, record: JsonObject): TraceEvent {
    const event = fromJson(TraceEventSchema, record, { ignoreUnknownFields: true });
    const missed = Number(event.sequence - this.lastSequence) - 1;
    if (missed < 0) throw new Error(`event #${event.sequence} comes after #${this.lastSequence}`);
    if (missed > 0 && this.gaps++ < MOST_LISTED)
      warnings.push(`Missed ${count(missed, "event")} before #${event.sequence}.`);
    this.lastSequence = event.sequence;
    return event;
  }

  private readFailure({ failures }: TraceSummary, failure: JsonObject): void {
    const { kind, message, sequence, replay } = failure;
    if (this.failures++ >= MOST_LISTED) return;
    failures.push({
      kind: String(kind),
      message: String(message),
      sequence: Number(sequence),
      replay: replay ? String(replay) : undefined,
    });
  }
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

function readHeader(path: string, header: JsonObject | undefined): TraceSummary {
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
    return { machine: String(header.machine ?? ""), profile, failures: [], warnings: [] };
  } catch (error) {
    throw malformed(`${path} is damaged: in its header, ${messageOf(error)}.`);
  }
}
