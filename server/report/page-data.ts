// What the page's script is given. All wording is done before, so the script only lays it out.
// A "row" is an index into `rows`. In any text, "#N" is a sequence number and becomes a link.

export interface PageData {
  machine: string;
  /** 0 if the trace has no profile. */
  poolSize: number;
  /** Present if the trace is one schedule of a search: how that search ended. */
  verdict?: Verdict | undefined;
  warnings: string[];
  failures: Problem[];
  findings: Problem[];
  lanes: Lane[];
  rows: Row[];
  requests: RequestBar[];
  cancels: Cancel[];
  spans: Span[];
  frames: Frame[];
  openingRow: number;
}

export interface Verdict {
  /** "incomplete": it found nothing, but ran out of budget. */
  tone: "passed" | "incomplete" | "failed";
  text: string;
}

/** A line of a C driver, with those around it. */
export interface Frame {
  function: string;
  /** "driver.c:41". */
  place: string;
  line: number;
  /** The number of the first of `lines`, which is empty if the file cannot be read. */
  firstLine: number;
  lines: string[];
}

export interface Lane {
  /** Empty for hardware, and where the whole trace has one agent. */
  agent: string;
  thread: string;
}

export interface Row {
  sequence: number;
  lane: number;
  headline: string;
  notes: string;
  source: string;
  /** Indexes into `frames`, innermost first. */
  stack: number[];
  irql: number | undefined;
  arguments: [string, string][];
  results: [string, string][];
  registersInUse: number;
}

export interface Problem {
  /** -1 for a failure outside the stretch of a long trace that the page has. */
  row: number;
  severity: "error" | "warning";
  title: string;
  message: string;
  /** The sequence numbers of the calls involved. */
  related: number[];
  replay?: string | undefined;
}

export type Stage = "queued" | "granted" | "called" | "released" | "cancelled";

/** From one row up to, and not including, another. */
export interface Extent {
  from: number;
  to: number;
}

export interface RequestBar extends Extent {
  sequence: number;
  title: string;
  /** Several can begin at one row. */
  stages: { stage: Stage; row: number }[];
}

export interface Cancel {
  row: number;
  verdict: "won" | "lost" | "no effect";
  /** A few words that are the same for all cancels with this outcome. */
  outcome: string;
  why: string;
  /** An index into `requests`. */
  request: number | undefined;
}

/** A stretch in which a request or a thread held, awaited or ran something. */
export interface Span extends Extent {
  kind: "request" | "lock" | "blocked" | "routine";
  lane?: number;
  who: string;
  what: string;
  /** Keys that join a waiter to whoever is in its way. */
  holds: string[];
  /** Present if it waits, and empty if nobody is in its way. */
  awaits?: string[] | undefined;
}
