import { describe, test } from "vitest";
import { useDaemon } from "../../support/daemon.js";
import { type Case, casesOf } from "./cases.js";

const c = await casesOf("races.c");

const lostUpdate = (threads: Case["threads"], setUp?: string): Case => ({
  setUp,
  threads,
  check: "CountedTwice",
  fails: "Count == 2",
});
const twice = (name: string, setUp = "UseIdleRoutines") => lostUpdate([name, name], setUp);
const torn = (writer: string, size: number): Case => ({
  setUp: "MakeOnes",
  threads: [writer, "ReadBlock"],
  size,
  fails: "Snapshot[0] ==",
});

async function readAndCancel(k, loaded) {
  const file = await loaded.open(k);
  return {
    read: (k) => file.read(k, { length: 1 }),
    cancel: (k) => file.cancel(k, { wait: true }),
  };
}

const CASES: Record<string, Case> = {
  "an update between register accesses": twice("BetweenRegisterAccesses"),
  "an update between removing and queueing a DPC": twice("BetweenDpcCalls"),
  "an update between flushing and queueing a DPC": twice("BetweenFlushAndQueue"),
  "an update between setting and cancelling a timer": twice("BetweenTimerCalls"),
  "an update between reading and setting an event": twice("BetweenEventCalls"),
  "an update between interlocked calls": twice("BetweenInterlockedCalls"),
  "an update between volatile accesses": twice("BetweenVolatileAccesses"),
  "an update between calls on an adapter": twice("BetweenAdapterCalls"),
  "an update on a line that the set-up also runs": twice("BetweenRegisterAccesses", "AlsoInSetUp"),
  "an update against a DPC": lostUpdate(["AgainstDpc"], "AddInRoutines"),
  "an update against a timer": lostUpdate(["AgainstTimer"], "AddInRoutines"),
  "an update against an ISR": lostUpdate(["AgainstIsr"]),
  "an update against a thread that the set-up left waiting": lostUpdate(
    ["AgainstWorker"],
    "StartWorker",
  ),
  "an update against a cancel routine": lostUpdate(readAndCancel, "AcceptReads"),
  "a descriptor that is handed over before it is filled": {
    threads: ["HandOver"],
    check: "NeverSeenEmpty",
    fails: "SEEN",
  },
  "a value that the device can see only between two stores": {
    threads: ["StoreTwice"],
    check: "NeverSeenEmpty",
    fails: "SEEN",
  },
  "data that is read before the device's flag": { threads: ["TakeOver"], fails: "early" },
  "an assignment of a structure": {
    threads: ["AssignStructure", "ReadStructure"],
    fails: "range.Address ==",
  },
  "a fill of 24 bytes": torn("FillBlock", 24),
  "a copy of 24 bytes": torn("CopyBlock", 24),
  "a copy of two pages": torn("CopyBlock", 8192),
};

test.each(Object.keys(CASES))("%s fails only if it races", (name) => c.expectVerdicts(CASES[name]));

describe("in a daemon", () => {
  const daemon = useDaemon();
  test.each([
    "an update against an ISR",
    "an update on a line that the set-up also runs",
    "a descriptor that is handed over before it is filled",
  ])("%s fails only if it races", (name) =>
    c.expectVerdicts(CASES[name], { address: daemon.address }),
  );
});
