// Routines for a bug check. One ends the schedule, so they are never called. But Windows keeps each
// record on a list, so it must be deregistered before its memory ends or the driver unloads.
import {
  BufferEmpty,
  BufferInserted,
  KBUGCHECK_CALLBACK_RECORD,
  KBUGCHECK_REASON_CALLBACK_RECORD,
} from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { switchPoint } from "../enter.js";
import { atAnyIrql, type Family, type WdmFunction } from "../family.js";
import { get, set } from "../fields.js";

/** An allocation that stands for a record's place on that list. `Entry.Flink` points to it. */
const REGISTRATION = "bug check callback";

type Layout = typeof KBUGCHECK_CALLBACK_RECORD | typeof KBUGCHECK_REASON_CALLBACK_RECORD;

function endedWhileRegistered(t: WdmThread): never {
  return t.fail(
    "object-freed-in-use",
    "Memory ends while a bug check callback in it is registered.",
  );
}

function registering(layout: Layout): WdmFunction {
  return atAnyIrql(async (t, record: number, routine: number) => {
    await switchPoint(t, "register a bug check callback");
    t.check(record, layout.bytes, "write");
    if (get(t, record, layout.State) !== BufferEmpty) return false;
    set(t, record, layout.State, BufferInserted);
    set(t, record, layout.CallbackRoutine, routine);
    set(t, record, layout.Entry.Flink, t.allocate(8, { kind: REGISTRATION }));
    t.register(record, endedWhileRegistered);
    return true;
  });
}

function deregistering(layout: Layout): WdmFunction {
  return atAnyIrql(async (t, record: number) => {
    await switchPoint(t, "deregister a bug check callback");
    if (get(t, record, layout.State) !== BufferInserted) return false;
    set(t, record, layout.State, BufferEmpty);
    t.free(get(t, record, layout.Entry.Flink), REGISTRATION);
    t.unregister(record);
    return true;
  });
}

export const BUG_CHECK_CALLBACKS: Family = {
  title: "Bug check callbacks",
  leaks: [REGISTRATION],
  functions: {
    KeRegisterBugCheckCallback: registering(KBUGCHECK_CALLBACK_RECORD),
    KeDeregisterBugCheckCallback: deregistering(KBUGCHECK_CALLBACK_RECORD),
    KeRegisterBugCheckReasonCallback: registering(KBUGCHECK_REASON_CALLBACK_RECORD),
    KeDeregisterBugCheckReasonCallback: deregistering(KBUGCHECK_REASON_CALLBACK_RECORD),
  },
};
