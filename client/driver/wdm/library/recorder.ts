// The logs of WPP's in-flight recorder. They hold nothing, since every trace goes to the schedule.
// WPP_CLEANUP deletes the logs that are left, so those are no leak.
import { STATUS_INSUFFICIENT_RESOURCES, STATUS_SUCCESS } from "../../../../gen/wdm/layouts.js";
import { defineShared } from "../context.js";
import { store } from "../driver-memory.js";
import { allocationFails } from "../enter.js";
import { atPassive, type Family, upToDispatch, withoutEffect } from "../family.js";

const LOG = "recorder log";
/** In a RECORDER_CONFIGURE_PARAMS. */
const CREATE_DEFAULT_LOG = 4;

/** One byte, set if the driver has declined the default log. Its address is that log's handle. */
const noDefaultLog = defineShared(1);

export const RECORDER: Family = {
  title: "WPP's recorder",
  functions: {
    WppRecorderConfigure: atPassive((t, parameters: number) =>
      t.setU8(noDefaultLog(t), Number(!t.u8(parameters + CREATE_DEFAULT_LOG))),
    ),
    WppRecorderLogCreate: upToDispatch(async (t, _parameters: number, to: number) => {
      const fails = await allocationFails(t, LOG);
      await store(t, to, 8, fails ? 0 : t.allocate(8, { kind: LOG }));
      return fails ? STATUS_INSUFFICIENT_RESOURCES : STATUS_SUCCESS;
    }),
    WppRecorderLogDelete: upToDispatch((t, log: number) => {
      if (log !== 0 && log !== noDefaultLog(t)) t.free(log, LOG);
    }),
    WppRecorderLogSetIdentifier: withoutEffect(upToDispatch(() => {})),
    WppRecorderLogGetDefault: upToDispatch(noDefaultLog),
    WppRecorderIsDefaultLogAvailable: upToDispatch((t) => !t.u8(noDefaultLog(t))),
  },
};
