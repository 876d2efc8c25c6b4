import {
  APC_LEVEL,
  BAD_POOL_CALLER,
  DRIVER_IRQL_NOT_LESS_OR_EQUAL,
  DRIVER_POWER_STATE_FAILURE,
  DRIVER_VERIFIER_DETECTED_VIOLATION,
  DRIVER_VERIFIER_DMA_VIOLATION,
  DRIVER_VIOLATION,
  IRQL_NOT_LESS_OR_EQUAL,
  KERNEL_SECURITY_CHECK_FAILURE,
  MANUALLY_INITIATED_CRASH,
  PASSIVE_LEVEL,
  PNP_DETECTED_FATAL_ERROR,
  STATUS_ACCESS_VIOLATION,
  STATUS_DATATYPE_MISALIGNMENT,
  STATUS_SUCCESS,
  WDF_VIOLATION,
} from "../../../../gen/wdm/layouts.js";
import { irqlName } from "../../../protocol/notation.js";
import { hex } from "../../runtime/errors.js";
import { sourceOf } from "../../runtime/index.js";
import type { WdmThread } from "../context.js";
import { atAnyIrql, atPassive, type Family, upToApc, withoutEffect } from "../family.js";
import { type Arguments, type Dialect, formatText, inSlots, listed } from "./format.js";

/** What one call of DbgPrint passes on. */
const MAX_MESSAGE = 512;
const MAX_LINES_KEPT = 512;
const BUG_CHECKS = {
  IRQL_NOT_LESS_OR_EQUAL,
  BAD_POOL_CALLER,
  DRIVER_IRQL_NOT_LESS_OR_EQUAL,
  DRIVER_POWER_STATE_FAILURE,
  DRIVER_VERIFIER_DETECTED_VIOLATION,
  DRIVER_VERIFIER_DMA_VIOLATION,
  DRIVER_VIOLATION,
  KERNEL_SECURITY_CHECK_FAILURE,
  MANUALLY_INITIATED_CRASH,
  PNP_DETECTED_FATAL_ERROR,
  WDF_VIOLATION,
};

export type Variadic = (number | bigint)[];

/**
 * Adds lines to the schedule, at the thread's line. What one line of C prints in several calls, as a
 * macro with a prefix does, is joined.
 */
export function print(t: WdmThread, text: string): void {
  const { output } = t;
  const source = sourceOf(t);
  const last = output.at(-1);
  const unfinished = last?.unfinished && last.source === source ? output.pop() : undefined;
  const lines = ((unfinished?.text ?? "") + text.replaceAll("\t", "  ")).split(/\r?\n/);
  for (const [at, line] of lines.entries()) {
    if (!line.trim()) continue;
    output.push({ text: line, source, unfinished: at === lines.length - 1 });
  }
  if (output.length > MAX_LINES_KEPT) output.splice(0, output.length - MAX_LINES_KEPT);
}

/** Windows would print whatever is on the stack. That harms only if it is taken for a pointer. */
export function variadic(t: WdmThread, values: Variadic): Arguments {
  return listed(values, () =>
    t.fail("bad-format", "The format takes a pointer to text that the call does not pass."),
  );
}

function dbgPrint(t: WdmThread, format: number, args: Arguments, prefix = ""): number {
  const dialect: Dialect = {
    onUnicode(conversion) {
      if (t.context.irql === PASSIVE_LEVEL) return;
      t.fail(
        "kernel-call-at-high-irql",
        `${t.context.inside} converts ${conversion} at ${irqlName(t.context.irql)}. Unicode formats need PASSIVE_LEVEL.`,
      );
    },
  };
  print(t, (prefix + formatText(t, t.string(format), args, dialect)).slice(0, MAX_MESSAGE));
  return STATUS_SUCCESS;
}

function trace(t: WdmThread, format: number, ...values: Variadic): void {
  const { function: name = "", line = 0 } = t.location ?? {};
  const file = sourceOf(t).replace(/:\d+$/, "");
  const blank = { STDPREFIX: "", STDSUFFIX: "", LEVEL: "", FLAGS: "", COMPNAME: "" };
  const wpp = { ...blank, FUNC: name, LINE: String(line), FILE: file, SPACE: " " };
  print(t, `${formatText(t, t.string(format), variadic(t, values), { wpp })}\n`);
}

export function bugCheck(t: WdmThread, code: number, ...parameters: Variadic): never {
  const name = Object.entries(BUG_CHECKS).find(([, value]) => value === code)?.[0];
  return t.fail(
    "bug-check",
    `Bug check ${hex(code)}${name ? ` (${name})` : ""}: ${parameters.map(hex).join(", ")}.`,
  );
}

export const DEBUGGING: Family = {
  title: "Debugging and exceptions",
  functions: {
    DbgPrint: atAnyIrql((t, format: number, ...values: Variadic) =>
      dbgPrint(t, format, variadic(t, values)),
    ),
    DbgPrintEx: atAnyIrql((t, _id: number, _level: number, format: number, ...values: Variadic) =>
      dbgPrint(t, format, variadic(t, values)),
    ),
    vDbgPrintEx: atAnyIrql((t, _id: number, _level: number, format: number, list: number) =>
      dbgPrint(t, format, inSlots(t, list)),
    ),
    vDbgPrintExWithPrefix: atAnyIrql(
      (t, prefix: number, _id: number, _level: number, format: number, list: number) =>
        dbgPrint(t, format, inSlots(t, list), t.string(prefix)),
    ),
    DbgSetDebugFilterState: withoutEffect(atAnyIrql(() => STATUS_SUCCESS)),
    DmadTrace: atAnyIrql(trace),
    DmadAssertionFailed: atAnyIrql((t, expression: number, message: number) => {
      const why = message ? ` (${t.string(message).trim()})` : "";
      t.fail("assertion-failed", `The assertion \`${t.string(expression)}\` failed${why}.`);
    }),
    DmadPagedCode: atAnyIrql((t) => {
      if (t.context.irql <= APC_LEVEL) return;
      t.fail(
        "pageable-code-at-high-irql",
        `${t.location?.function} has PAGED_CODE(), and runs at ${irqlName(t.context.irql)}.`,
      );
    }),
    DbgBreakPoint: atAnyIrql((t) =>
      t.fail("breakpoint", "A breakpoint stops a machine that has no debugger attached."),
    ),
    _purecall: atAnyIrql((t) =>
      t.fail(
        "pure-virtual-call",
        "A pure virtual function was called, on an object that is not yet built or is being destroyed.",
      ),
    ),
    KeBugCheckEx: atAnyIrql(bugCheck),
    RtlFailFast: atAnyIrql((t, code: number) =>
      bugCheck(t, KERNEL_SECURITY_CHECK_FAILURE, code, 0, 0, 0),
    ),
    ExRaiseStatus: upToApc((t, status: number) => t.raise(status)),
    ExRaiseAccessViolation: atPassive((t) => t.raise(STATUS_ACCESS_VIOLATION)),
    ExRaiseDatatypeMisalignment: atPassive((t) => t.raise(STATUS_DATATYPE_MISALIGNMENT)),
    // Frames have no return addresses here.
    RtlCaptureStackBackTrace: withoutEffect(atAnyIrql(() => 0)),
  },
  rules: {
    "bug-check": "The driver calls KeBugCheckEx, or makes a call that Windows answers with one.",
    "pure-virtual-call": "A C++ driver calls a virtual function that has no body.",
    "bad-format": "A format has an unknown conversion, or takes a pointer that is not passed.",
  },
};
