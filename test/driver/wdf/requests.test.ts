import { describe, expect, test } from "vitest";
import {
  type Body,
  cancel,
  fails,
  line,
  note,
  noted,
  passes,
  read,
  sampled,
  schedules,
  states,
} from "./core/rig.js";

const [SUCCESS, CANCELLED] = ["status 0", "status c0000120"];
const statuses = () => noted().filter((text) => text.startsWith("status"));

describe("buffers", () => {
  test.each(["", "direct"])("a read and a write carry their bytes: %s", async (variant) => {
    await passes(`routes, ${variant}`, [
      async (k, { file }) => {
        expect([...(await file.read(k, { length: 3, offset: 7 })).data]).toEqual([7, 7, 7]);
        const written = await file.write(k, { data: Uint8Array.of(9, 8) });
        expect(written).toMatchObject({ status: 0, information: 2 });
      },
    ]);
    expect(noted()).toEqual(["written 9"]);
  });

  test.each([0, 2, 3])("a control request of method %i carries its bytes", async (method) => {
    await passes(method === 3 ? "in caller" : "", [
      async (k, { file }) => {
        const request = { code: 0x222000 + method, input: Uint8Array.of(1, 5), outputLength: 3 };
        note((await file.ioctl(k, request)).data.join());
      },
    ]);
    expect(noted()).toEqual(["2,5"]);
  });

  test("the output of METHOD_IN_DIRECT is only for reading", async () => {
    const request = { code: 0x222001, input: Uint8Array.of(1, 5), outputLength: 3 };
    expect(await fails("", [(k, { file }) => file.ioctl(k, request)])).toMatchObject({
      rule: "user-pages-read-only",
    });
  });

  test("the framework answers what the driver does not see, and hides its own codes", async () => {
    await passes("no control", [
      async (k, { file }) => {
        const empty = await file.write(k, { data: new Uint8Array() });
        const control = await file.ioctl(k, { code: 0x222000 });
        const busy = await file.write(k, { data: Uint8Array.of(1) });
        note([empty, control, busy].map(({ status }) => (status >>> 0).toString(16)).join());
      },
    ]);
    expect(noted()).toEqual(["0,c0000010,80000011", "written 1"]);
  });
});

describe("dispatching", () => {
  test.each([
    ["", ["irql"]],
    ["parallel", ["irql", "overlap"]],
    ["parallel, one at a time", ["irql"]],
    ["parallel, queue scope", ["irql 2"]],
    ["parallel, device scope", ["irql 2"]],
    ["parallel, device scope, passive", ["irql"]],
  ])("two reads under '%s' give %j", async (variant, notes) => {
    await passes(`overlap, ${variant}`, [read, read], sampled);
    expect(noted()).toEqual([...notes, SUCCESS]);
  });

  test.each(["", "device scope", "passive"])(
    "a completion in a DPC presents the next request: %s",
    async (variant) => {
      await passes(`holds, DPC, ${variant}`, [read, read], sampled);
      expect(statuses()).toEqual([SUCCESS]);
    },
  );

  test("a manual queue's requests are found, retrieved and requeued", async () => {
    await passes("forwards", [read, "FindAndRetrieve"], sampled);
    expect(noted()).toEqual([SUCCESS]);
  });

  test("a manual queue says when it is ready", async () => {
    await passes("forwards, ready", [read, read], sampled);
    expect(noted()).toEqual([SUCCESS]);
  });

  test.each([
    ["StopLater", "read completing ended"],
    ["DrainLater", "read completing ended"],
    ["PurgeLater", "read cancel ended"],
    ["StopAndPurgeLater", "read cancel ended"],
    ["PurgeNow", "read cancel returned"],
    ["StopAndPurgeNow", "read cancel returned"],
  ])("%s always goes: %s", async (name, order) => {
    await passes("holds", [(k, { file }) => file.read(k, { length: 4 }), name]);
    expect(new Set(schedules.filter((s) => s.length === 3).map((s) => s.join(" ")))).toEqual(
      new Set([order]),
    );
  });

  test("a stopped queue keeps new requests, and a drained one refuses them", async () => {
    await passes("holds, DPC", [read, "StopNow"], sampled);
    expect(statuses()).toEqual([SUCCESS]);
    await passes("holds, DPC", [read, "DrainNow"], sampled);
    expect(statuses()).toEqual([SUCCESS, "status c0000184"]);
  });
});

describe("cancelling", () => {
  test.each(["holds, DPC", "holds, DPC, device scope", "holds, DPC, passive", "polls"])(
    "a cancel may win or lose: %s",
    async (variant) => {
      await passes(variant, [read, cancel], states);
      expect(statuses()).toEqual([SUCCESS, CANCELLED]);
    },
  );

  test.each(["marks", "marks, queue scope", "forwards"])(
    "a cancel is never lost: %s",
    async (v) => {
      await passes(v, [read, cancel], states);
      expect(statuses()).toEqual([CANCELLED]);
    },
  );

  test("EvtIoCanceledOnQueue gets only a request that the driver has had", async () => {
    await passes("forwards, canceled on queue", [read, cancel], states);
    expect(statuses()).toEqual(["status 102", CANCELLED]);
  });

  test("closing a file cancels its queued requests", async () => {
    const close: Body = async (k, { file, call }) => {
      await call(k, "AwaitRequest");
      await file.close(k);
    };
    await passes("forwards", [read, close], states);
    expect(statuses()).toEqual([CANCELLED]);
  });

  test.each([
    ["ignores unmark", "request-completed-before-cancel-callback", "finishes"],
    ["unmarks unlocked", "request-used-after-completion", "unlocked"],
  ])("a driver that %s passes only without a cancel", async (variant, rule, comment) => {
    await passes(`holds, DPC, ${variant}`, [read]);
    const cancelAtAnyTime: Body = async (k, { file }) => file.cancel(k);
    const failure = await fails(`holds, DPC, ${variant}`, [read, cancelAtAnyTime], states);
    expect(failure).toMatchObject({ rule, line: line(comment) });
    expect(failure.text).toMatch(RegExp(`marked cancelable[^]*requests.c:${line("marks")}`));
  });
});

describe("misuse", () => {
  test.each([
    ["twice", "request-completed-twice", "twice", "already"],
    ["references, twice", "request-completed-twice", "twice", "already"],
    ["uses context", "request-used-after-completion", "uses context", "completed"],
    ["references, uses IRP", "request-used-after-completion", "uses IRP", "only its context"],
    ["references memory", "request-completed-with-buffers-in-use", "completes", "= 0x3"],
    ["too much", "information-exceeds-buffer", "too much", "= 0x6"],
    ["pending", "request-completed-with-invalid-status", "pending", "STATUS_PENDING"],
    ["unmarks", "request-not-cancelable", "unmarks", "not marked"],
    ["acknowledges", "request-not-stopping", "acknowledges", "EvtIoStop"],
    ["deletes", "wdf-object-not-deletable", "deletes", "WDFREQUEST"],
    ["forwards marked", "request-is-cancelable", "forwards marked", "Unmark"],
    ["keeps forwarded", "request-not-owned", "completes", "in a queue"],
    ["locks, queue scope", "lock-acquired-twice", "locks", "= 0x2"],
  ])("%s is %s", async (variant, rule, comment, words) => {
    const failure = await fails(`misuse, ${variant}`, [read]);
    expect(failure).toMatchObject({ rule, line: line(comment) });
    expect(failure.message).toContain(words);
  });

  test.each(["", "references, uses context", "references memory, releases memory"])(
    "'%s' is none",
    async (variant) => {
      await passes(`misuse, ${variant}`, [read]);
      expect(noted()).toEqual([SUCCESS]);
    },
  );

  test.each([
    ["raises", "irql-changed-by-routine", "= 0xE"],
    ["enters", "unbalanced-region", "= 0xF"],
  ])("a callback that %s is %s", async (variant, rule, words) => {
    const failure = await fails(`misuse, ${variant}`, [read]);
    expect(failure).toMatchObject({ rule, message: expect.stringContaining(words) });
  });

  test("completing a marked request names the call that marked it", async () => {
    const failure = await fails("holds, DPC, never unmarks", [read]);
    expect(failure).toMatchObject({
      rule: "request-completed-while-cancelable",
      line: line("finishes"),
    });
    expect(failure.text).toMatch(RegExp(`marked cancelable[^]*requests.c:${line("marks")}`));
    expect(failure.text).toContain("WdfRequestMarkCancelableEx");
  });

  test("a queue takes one stop callback at a time", async () => {
    const failure = await fails("holds", [read, "StopTwice"]);
    expect(failure).toMatchObject({ rule: "queue-callback-pending", line: line("stops twice") });
  });
});
