// Time, all of it from the machine's virtual clock, which counts milliseconds.
import { STATUS_SUCCESS, TIME_FIELDS } from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { store } from "../driver-memory.js";
import { atAnyIrql, type Family, upToApc, withoutEffect } from "../family.js";
import { setAll } from "../fields.js";

/** Windows counts time in units of 100 ns. */
export const UNITS_PER_MS = 10_000n;
/** From 1601, when system time begins, to 1970. */
const UNIX_EPOCH_MS = 11_644_473_600_000n;
/** The machine started at the beginning of 2025, an hour before its clock did. */
const BOOT_TIME = (UNIX_EPOCH_MS + BigInt(Date.UTC(2025, 0))) * UNITS_PER_MS;
const UPTIME_MS = 3_600_000n;
const TICK = 156_250n;
const CYCLES_PER_UNIT = 300n;
const MAX_MS = 2n ** 32n - 1n;

async function interruptTime(t: WdmThread): Promise<bigint> {
  return (UPTIME_MS + (await t.k.queryTime()).ms) * UNITS_PER_MS;
}

async function systemTime(t: WdmThread): Promise<bigint> {
  return BOOT_TIME + (await interruptTime(t));
}

/** Rounds up, since nothing ends early. */
export function toMilliseconds(units: bigint): number {
  const ms = units <= 0n ? 0n : (units + UNITS_PER_MS - 1n) / UNITS_PER_MS;
  return Number(ms < MAX_MS ? ms : MAX_MS);
}

/** A negative due time is relative, and a positive one is a system time. */
export async function millisecondsUntil(t: WdmThread, dueTime: bigint): Promise<number> {
  const due = BigInt.asIntN(64, dueTime);
  if (due <= 0n) return toMilliseconds(-due);
  return due <= BOOT_TIME ? 0 : toMilliseconds(due - (await systemTime(t)));
}

async function stall(t: WdmThread, microseconds: number): Promise<void> {
  await t.k.delay({ ms: Math.ceil(microseconds / 1000), stall: true });
}

function timeToFields(t: WdmThread, time: number, fields: number): void {
  const date = new Date(Number(t.u64(time) / UNITS_PER_MS - UNIX_EPOCH_MS));
  t.check(fields, TIME_FIELDS.bytes, "write");
  setAll(t, fields, TIME_FIELDS, {
    Year: date.getUTCFullYear(),
    Month: date.getUTCMonth() + 1,
    Day: date.getUTCDate(),
    Hour: date.getUTCHours(),
    Minute: date.getUTCMinutes(),
    Second: date.getUTCSeconds(),
    Milliseconds: date.getUTCMilliseconds(),
    Weekday: date.getUTCDay(),
  });
}

async function fieldsToTime(t: WdmThread, fields: number, time: number): Promise<boolean> {
  const [year = 0, month = 0, day = 0, hour = 0, minute = 0, second = 0, ms = 0] = Array.from(
    { length: 7 },
    (_, i) => t.u16(fields + 2 * i),
  );
  const date = new Date(Date.UTC(year, month - 1, day, hour, minute, second, ms));
  const inRange = year >= 1601 && year <= 30827 && hour < 24 && minute < 60 && second < 60;
  if (!inRange || ms > 999 || date.getUTCMonth() !== month - 1 || date.getUTCDate() !== day)
    return false;
  await store(t, time, 8, (BigInt(date.getTime()) + UNIX_EPOCH_MS) * UNITS_PER_MS);
  return true;
}

export const TIME: Family = {
  title: "Time",
  functions: {
    KeDelayExecutionThread: upToApc(async (t, _mode: number, _alertable: number, due: number) => {
      await t.k.delay({ ms: await millisecondsUntil(t, t.u64(due)) });
      return STATUS_SUCCESS;
    }),
    KeStallExecutionProcessor: atAnyIrql(stall),
    YieldProcessor: atAnyIrql((t) => stall(t, 0)),
    KeQuerySystemTime: atAnyIrql(async (t, to: number) => store(t, to, 8, await systemTime(t))),
    KeQueryInterruptTime: atAnyIrql(interruptTime),
    KeQueryInterruptTimePrecise: atAnyIrql(async (t, counter: number) => {
      const time = await interruptTime(t);
      await store(t, counter, 8, time);
      return time;
    }),
    KeQueryTickCount: atAnyIrql(async (t, to: number) =>
      store(t, to, 8, (await interruptTime(t)) / TICK),
    ),
    KeQueryTimeIncrement: atAnyIrql(() => TICK),
    KeQueryPerformanceCounter: atAnyIrql(async (t, frequency: number) => {
      if (frequency) await store(t, frequency, 8, 1000n * UNITS_PER_MS);
      return interruptTime(t);
    }),
    ReadTimeStampCounter: atAnyIrql(async (t) => (await interruptTime(t)) * CYCLES_PER_UNIT),
    ExSetTimerResolution: withoutEffect(upToApc(() => UNITS_PER_MS)),
    // The machine's time zone is UTC.
    ExSystemTimeToLocalTime: atAnyIrql((t, from: number, to: number) =>
      store(t, to, 8, t.u64(from)),
    ),
    RtlTimeToTimeFields: atAnyIrql(timeToFields),
    RtlTimeFieldsToTime: atAnyIrql(fieldsToTime),
  },
};
