// Traces, schedules and status for people to read: as lines (this file), as columns (columns.ts) and
// as a web page (page-*.ts build it, page/ runs in the browser). trace-*.ts write and read files.
//
// Invariants:
// - Every view is worked out from trace events alone, so a file, a live machine and a schedule read
//   alike, and the same events at the same width give the same bytes.
// - A trace may be from an earlier release, have gaps, or be edited: any field can be absent.
// - Users' text passes through `printable` before a terminal, and is never markup in the page.
// - The memory that a view of a file needs does not grow with the file.

import { type Finding, Severity } from "../../gen/dma/v1/common_pb.js";
import {
  EventKind,
  RequestState,
  type RequestStatus,
  Resource,
  type TraceEvent,
} from "../../gen/dma/v1/trace_pb.js";
import {
  isHandle,
  OBJECT_KINDS,
  ObjectNames,
  satisfiedObjects,
  waitedObjects,
} from "./object-names.js";
import { printable } from "./printable.js";
import { inHex } from "./register-accesses.js";
import type { Survey, ThreadName } from "./survey.js";

/** Arguments that seldom bear on an ordering. `dmad trace` and the web page have them. */
const NOT_BRIEF =
  /(?<!^had)Routine$|^releasesCancelLock$|^exchangeOnly$|^elements$|^scatterGatherList$|^mapRegisterBase$|^description$|^scatterGather(Buffer)?Length$|^writeToDevice$/;
/** Their field's name adds nothing. */
const SELF_EXPLANATORY = new Set(["value", "status", "action", "reason", "error"]);

const RESOURCE_NAMES: Record<number, string> = {
  [Resource.ADAPTER]: "the adapter",
  [Resource.CONTROLLER_CHANNEL]: "a controller channel",
  [Resource.MAP_REGISTERS]: "map registers",
};

/** Puts events into words. It calls a kernel object by name once `names` has learnt it. */
export class Narrator {
  private readonly omitted: ReadonlySet<string> | undefined;

  /** With a survey of all its events it is brief, and leaves out the arguments that never vary. */
  constructor(
    survey?: Survey,
    readonly names = new ObjectNames(),
  ) {
    this.omitted = survey && new Set(survey.constantFields);
  }

  /** What happened, and its result. Users' text in it is not yet made safe. */
  headline(event: TraceEvent): string {
    const { kind, name } = event;
    const args = this.argumentsOf(event).join(", ");
    const call = args ? `${name}(${args})` : name;
    const results = this.resultsOf(event).join(", ");
    switch (kind) {
      case EventKind.BLOCKED:
        return `${call} blocks`;
      case EventKind.RETURN:
      case EventKind.ROUTINE_RETURN:
        return `${name} returns${results && ` ${results}`}`;
      case EventKind.ROUTINE_CALL: {
        const { inside } = event.results;
        return `${call} begins${inside === undefined ? "" : ` inline in ${inside}`}`;
      }
      case EventKind.DEVICE: {
        if (name === "DeviceWork") return `${call} begins`;
        const { moved, total, ended } = event.arguments;
        return `${name}: ${moved} of ${total} bytes${ended ? `, ${ended}` : ""}`;
      }
      case EventKind.TIMER:
        return this.expiry(event);
      case EventKind.OUTPUT:
        if (name === "DataRace") return "comes upon a data race";
        return `prints: ${event.arguments.text ?? ""}`.trimEnd();
      case EventKind.FAULT:
        return `fault injected: ${name}`;
      case EventKind.THREAD_END:
        return results ? `fails: ${results}` : "ends";
      default:
        if (name === "SwitchPoint" && event.arguments.name) return `(${event.arguments.name})`;
        if (name === "ReportFinding" && event.findings[0]) return event.arguments.message ?? name;
        return `${call}${results && ` -> ${results}`}`;
    }
  }

  private expiry({ arguments: { timer = "", dpc, queued, clockMs } }: TraceEvent): string {
    const expires = `${this.object(timer, "timer")} expires at ${clockMs} ms`;
    if (!dpc) return expires;
    const name = this.object(dpc, "DPC");
    return `${expires}, ${queued === "true" ? `and queues ${name}` : `but ${name} is queued already`}`;
  }

  private argumentsOf(event: TraceEvent): string[] {
    const { name, arguments: args } = event;
    switch (name) {
      case "FreeKernelObject":
        return args.handle ? [this.object(args.handle)] : [];
      case "WaitForObjects": {
        const { objects: _, ...rest } = args;
        const list = waitedObjects(event).map((it) => (isHandle(it) ? this.object(it) : it));
        return [list.length === 1 ? `${list[0]}` : `[${list.join(", ")}]`, ...this.fields(rest)];
      }
      // A trace leaves out a field at its default, but in these calls the default is the point.
      case "SetCancelRoutine":
        return [...this.fields(args), ...(args.ioRequest && !args.cancelRoutine ? ["NULL"] : [])];
      case "SetInterruptLine":
        return this.fields({ ...args, asserted: args.asserted ?? "false" });
      case "ReadRegister":
        return this.fields(inHex({ ...args, offset: args.offset ?? "0" }));
      case "WriteRegister": {
        const { value = "0", ...place } = args;
        return this.fields(inHex({ ...place, offset: args.offset ?? "0", value }));
      }
      case "Delay":
        return this.fields({ ms: "0", ...args });
      default:
        return this.fields(args);
    }
  }

  private resultsOf(event: TraceEvent): string[] {
    if (event.name === "ReadRegister") return this.fields(inHex(event.results));
    if (event.name !== "WaitForObjects") return this.fields(event.results);
    const { index, ...rest } = event.results;
    const hadChoice = waitedObjects(event).length > 1 && !event.arguments.waitAll;
    if (!hadChoice || rest.status !== "SUCCESS") return this.fields(rest);
    const [handle] = satisfiedObjects(event);
    return [...this.fields(rest), handle ? this.object(handle) : `index=${index}`];
  }

  private fields(fields: Record<string, string>): string[] {
    const { omitted } = this;
    return Object.entries(fields)
      .filter(([field]) => !omitted || !(omitted.has(field) || NOT_BRIEF.test(field)))
      .map(([field, text]) => {
        if (field === "cancelled") return text.toUpperCase();
        if (field === "ms") return `${text} ms`;
        if (SELF_EXPLANATORY.has(field)) return text;
        return (OBJECT_KINDS.has(field) && this.names.nameOf(text)) || `${field}=${text}`;
      });
  }

  private object(handle: string, kind?: string): string {
    return this.names.nameOf(handle) || this.names.label(handle, kind);
  }
}

/** The state in which an event left each request that it changed. */
export function requestNotes({ requests, kind }: TraceEvent): string[] {
  if (kind === EventKind.ROUTINE_CALL) return [];
  const latest = new Map(requests.map((request) => [request.call?.sequence, request]));
  return [...latest].map(([sequence, request]) => `request #${sequence} ${stateText(request)}`);
}

export function stateText({
  state,
  waitsFor,
  holdsAdapter,
  holdsMapRegisters,
}: RequestStatus): string {
  if (state === RequestState.QUEUED) return `waits for ${RESOURCE_NAMES[waitsFor] ?? "its turn"}`;
  if (state !== RequestState.CALLED)
    return `is ${(RequestState[state] ?? "changed").toLowerCase()}`;
  const registers = holdsMapRegisters > 0 ? [count(holdsMapRegisters, "register")] : [];
  return `holds ${[...(holdsAdapter ? ["the adapter"] : []), ...registers].join(" and ") || "its list"}`;
}

export function findingTitle({ severity, rule, subcode }: Finding): string {
  const code =
    subcode === undefined
      ? ""
      : ` (0xE6 subcode 0x${subcode.toString(16).toUpperCase().padStart(2, "0")})`;
  return `${severity === Severity.ERROR ? "error" : "warning"} ${rule}${code}`;
}

export function laneOf({ agent, thread }: ThreadName): string {
  return [agent, thread].filter(Boolean).join("/");
}

export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString("en-US")} ${noun}${amount === 1 ? "" : "s"}`;
}

/** An event as `dmad trace` prints it: one line, and one more for each finding. */
export function eventLines(event: TraceEvent, narrator: Narrator): string[] {
  const notes = [...requestNotes(event), event.source].filter(Boolean).map((note) => `  [${note}]`);
  const head = `#${event.sequence}`.padEnd(7);
  return [
    `${head} ${printable(laneOf(event)).padEnd(24)} ${printable(narrator.headline(event) + notes.join(""))}`,
    ...event.findings.map((finding) =>
      printable(`        ! ${findingTitle(finding)}: ${finding.message}`),
    ),
  ];
}
