import type { DriverFile } from "dmad/driver";
import { expect, test } from "vitest";
import { rig, type Step } from "./rig.js";

const driver = await rig(["special.c"]);

let file: DriverFile;
const open: Step = async (k, loaded) => {
  file = await loaded.open(k);
};
const read: Step = async (k) => {
  const { status } = await file.read(k, { length: 4 });
  if (status) driver.note(`read ${(status >>> 0).toString(16)}`);
};
const later: Step = (k) => k.delay({ ms: 1000 });

test.each([
  ["chooses", "other 4"],
  ["chooses, as usual", "usual 4"],
  ["chooses, caller", "other 4"],
  ["chooses, caller, via caller", "caller 0, other 4"],
  ["preprocesses", "other 4"],
  ["reserves", "usual 4"],
  ["reserves, short, caller", "reserved 11"],
  ["reserves, short, examines", "read c0000001"],
  ["reserves, short, paging", "read c0000001"],
])("a read of a driver that %s", async (variant, noted) => {
  expect(await driver.order(variant, [open, read, "Ask"])).toBe(noted);
});

test.each([
  "chooses, as usual, mixes up",
  "chooses, flags",
  "chooses, no handler",
  "reserves, short, examines, undecided",
])("KMDF's verifier breaks for one that %s", async (variant) => {
  expect(await driver.fails(variant, [open, read])).toMatchObject({ rule: "wdf-call-refused" });
});

test("reads take turns with the one reserved request, which keeps its context", async () => {
  const noted = await driver.race("reserves, short", [open], [[read], [read], [read]]);
  expect(noted).toEqual(["reserved 11", "reserved 12", "reserved 13"]);
});

test("a read that waits for the reserved request can be cancelled, or ended by a removal", async () => {
  const cancel: Step = (k) => file.cancel(k, { wait: true });
  const pull: Step = (k, loaded) => loaded.surpriseRemove(k);
  const ending = [later, cancel, "Release", pull];
  const noted = await driver.race("reserves, short, holds", [open], [[read], [read], ending]);
  expect(noted).toContain("read c0000120");
});

test("a callback for a state of KMDF's machines is not exercised", async () => {
  expect(await driver.warnings("watches")).toContain("callback-not-exercised");
});

test("a miniport's WDFDEVICE goes at its unload, and leaves the device object", async () => {
  expect(await driver.order("miniport")).toBe("gone 0");
});
