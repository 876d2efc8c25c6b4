import { type Finding, Severity } from "../../gen/dma/v1/common_pb.js";
import {
  EventKind,
  RequestState,
  type RequestStatus,
  Resource,
  type TraceEvent,
} from "../../gen/dma/v1/trace_pb.js";
import { printable } from "./printable.js";

/** Handles that say nothing when a whole trace has only one of them. */
const OFTEN_SINGLE = ["adapter", "device", "transferContext", "mdl", "originalMdl"];
/** Arguments that seldom bear on an ordering. `dmad trace` and the web page have them. */
const NOT_BRIEF =
  /Routine$|^elements$|^scatterGatherList$|^mapRegisterBase$|^description$|^scatterGather(Buffer)?Length$|^writeToDevice$/;
const KERNEL_OBJECTS = ["cell", "lock", "event", "ioRequest"];
/** Their field's name adds nothing. */
const SELF_EXPLANATORY = new Set([
  "value",
  "status",
  "action",
  "reason",
  "error",
  ...KERNEL_OBJECTS,
]);

const RESOURCE_NAMES: Record<number, string> = {
  [Resource.ADAPTER]: "the adapter",
  [Resource.CONTROLLER_CHANNEL]: "a controller channel",
  [Resource.MAP_REGISTERS]: "map registers",
};

/** Puts events into words. It learns the names of kernel objects from the events that make them. */
export class Narrator {
  private readonly names = new Map<string, string>();
  private readonly omitted = new Set<string>();
  private brief = false;

  /** For a whole trace, which lets it leave out the arguments that never vary. */
  static briefOn(events: readonly TraceEvent[], earlier: readonly TraceEvent[] = []): Narrator {
    const narrator = new Narrator();
    narrator.brief = true;
    for (const event of [...earlier, ...events]) narrator.learn(event);
    for (const field of OFTEN_SINGLE) {
      const values = new Set(events.map((event) => event.arguments[field]).filter(Boolean));
      if (values.size === 1) narrator.omitted.add(field);
    }
    return narrator;
  }

  learn({ arguments: { name }, results }: TraceEvent): void {
    const handle = name && KERNEL_OBJECTS.map((field) => results[field]).find(Boolean);
    if (handle) this.names.set(handle, name);
  }

  /** What happened, and its result. Users' text in it is not yet made safe. */
  headline(event: TraceEvent): string {
    const { kind, name } = event;
    const args = this.fields(event.arguments);
    const call = args ? `${name}(${args})` : name;
    const results = this.fields(event.results);
    const result = results && ` -> ${results}`;
    switch (kind) {
      case EventKind.BLOCKED:
        return `${call} blocks`;
      case EventKind.RETURN:
      case EventKind.ROUTINE_RETURN:
        return `${name} returns${results && ` ${results}`}`;
      case EventKind.ROUTINE_CALL:
        return `${call} begins`;
      case EventKind.DEVICE: {
        const { moved, total, ended } = event.arguments;
        return `${name}: ${moved} of ${total} bytes${ended ? `, ${ended}` : ""}`;
      }
      case EventKind.FAULT:
        return `fault injected: ${name}`;
      case EventKind.THREAD_END:
        return results ? `fails: ${results}` : "ends";
      default:
        return `${call}${result}`;
    }
  }

  private fields(fields: Record<string, string>): string {
    return Object.entries(fields)
      .filter(([field]) => !this.omitted.has(field) && !(this.brief && NOT_BRIEF.test(field)))
      .map(([field, text]) => {
        if (field === "cancelled") return text.toUpperCase();
        const named = KERNEL_OBJECTS.includes(field) ? this.names.get(text) : undefined;
        const unnamedObject = KERNEL_OBJECTS.includes(field) && !named;
        return named ?? (SELF_EXPLANATORY.has(field) && !unnamedObject ? text : `${field}=${text}`);
      })
      .join(", ");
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

export function laneOf({ agent, thread }: TraceEvent): string {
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
