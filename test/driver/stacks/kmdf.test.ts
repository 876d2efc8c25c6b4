import type { DriverFile } from "dmad/driver";
import { describe, expect, test } from "vitest";
import { PORT, rig, type Step, settle } from "./rig.js";

const bus = await rig(["kmdf-bus.c", "kmdf-targets.c"], { acpi: { _UID: 7, _STR: "a long name" } });

let file: DriverFile;
const open =
  (name?: string): Step =>
  async (k, loaded) => {
    file = await loaded.open(k, name);
  };
const close: Step = (k) => file.close(k);
const cancel: Step = (k) => file.cancel(k, { wait: true });
const read: Step = async (k) => {
  const { status, data } = await file.read(k, { length: 4 });
  bus.note(status ? `read ${(status >>> 0).toString(16)}` : `read "${Buffer.from(data)}"`);
};
const mark: Step = () => bus.note("then");
const nap: Step = async (k, loaded) => {
  await loaded.sleep(k);
  await loaded.wake(k);
};
const restart: Step = async (k, loaded) => bus.note(`restart ${await loaded.restart(k)}`);
const pull: Step = (k, loaded) => loaded.surpriseRemove(k);

describe("children", () => {
  const START = "Up 0, Up 1";
  const END = "QueryRemove 1, QueryRemove 0, Down 1, Down 0, Cleanup 1, Forget 1, Cleanup 0";
  const ALONE = "QueryRemove 0, Down 0, Cleanup 0";
  const GONE = "Cleanup 1, Forget 1";

  test.each<[string, string, Step[], string]>([
    ["an orderly removal", "", [], END],
    ["a static child", "static", [], END.replace(", Forget 1", "")],
    ["a sleep", "", [nap], `Down 1, Down 0, ${START}, ${END}`],
    ["the sleep of one that is not raw", "not raw", [nap], `Down 1, Down 0, ${START}, ${END}`],
    [
      "a rebalance",
      "",
      [restart],
      `QueryStop 1, QueryStop 0, Down 1, Down 0, ${START}, restart true, ${END}`,
    ],
    [
      "a rebalance that the child refuses",
      "QueryStop",
      [restart],
      `QueryStop 1, restart false, ${END}`,
    ],
    [
      "a surprise removal",
      "",
      [pull],
      `Surprise 1, Down 1, Surprise 0, Down 0, ${GONE}, Cleanup 0`,
    ],
    ["an unplugging", "", ["Unplug 1", settle], `Missing 1, Surprise 1, Down 1, ${GONE}, ${ALONE}`],
    [
      "an unplugging while it is open",
      "",
      [open(PORT), "Unplug 1", settle, mark, close, settle],
      `Missing 1, Surprise 1, Down 1, then, ${GONE}, ${ALONE}`,
    ],
    [
      "an ejection",
      "",
      ["RequestEject 1", settle],
      `QueryRemove 1, Down 1, Eject 1, Missing 1, ${GONE}, ${ALONE}`,
    ],
    [
      "an ejection while it is open",
      "",
      [open(PORT), "RequestEject 1", settle],
      `QueryRemove 1, ${END}`,
    ],
    [
      "a failure",
      "",
      ["Fail 1", settle],
      `Surprise 1, Down 1, QueryRemove 0, Down 0, ${GONE}, Cleanup 0`,
    ],
    [
      "a scan that finds another",
      "scans",
      [nap],
      `Down 1, Down 0, ${START}, Missing 1, Surprise 1, Down 1, Up 2, ${GONE}, ${END.replaceAll("1", "2")}`,
    ],
    [
      "a reenumeration",
      "",
      ["Open", "Reenumerate", settle],
      `Missing 1, Surprise 1, Down 1, Up 1, ${GONE}, ${END}`,
    ],
  ])("the order of callbacks in %s", async (_, variant, steps, rest) => {
    expect(await bus.order(`notes, ${variant}`, steps)).toBe(`${START}, ${rest}`);
  });

  test("an ejection takes the removal relations with it", async () => {
    expect(await bus.order("notes, two", ["Relate", "RequestEject 1", settle])).toContain(
      "QueryRemove 2, QueryRemove 1, Down 2, Down 1, Eject 1",
    );
  });

  test.each([
    ["", "port"],
    ["static, direct", "port"],
    ["forwards", "bus!"],
  ])("an application reads from one (%s)", async (variant, text) => {
    expect(await bus.order(variant, [open(PORT), read])).toBe(`read "${text}"`);
  });

  test("an open waits for a child that has just been added", async () => {
    expect(await bus.order("empty", ["Plug 3", open(PORT), read])).toBe('read "port"');
    expect(await bus.fails("empty", [open(PORT)])).toMatchObject({ rule: "open-failed" });
  });

  test.each([
    ["boots", "port 200"],
    ["requires", "port 378"],
  ])("one that %s gets its resources", async (variant, noted) => {
    expect(await bus.order(variant)).toBe(noted);
  });

  test.each([
    ["", "Iterate"],
    ["static", "IterateStatic"],
  ])("one that is added during an iteration comes after it (%s)", async (variant, step) => {
    expect(await bus.order(`notes, ${variant}`, [step, settle])).toContain("Up 2");
  });

  test("a read that it holds ends when it is unplugged", async () => {
    const noted = await bus.race("holds", [open(PORT)], [[read], ["Unplug 1"]]);
    expect(noted).toContain("read c0000120");
  });

  test("plugging races with a sleep and a removal", async () => {
    expect(await bus.race("notes", [], [["Plug 2"], [nap], [pull]])).toContain("Cleanup 0");
  });

  test("a start that fails is a warning", async () => {
    expect(await bus.warnings("Up")).toContain("child-not-started");
  });

  test.each<[string, Step[], string, string?]>([
    ["twins", [], "pnp-detected-fatal-error"],
    ["comma", [], "pnp-detected-fatal-error"],
    ["creates nothing", [], "child-not-created"],
    ["pages in Duplicate", [], "paged-pool-at-high-irql", "paged"],
    ["static, drops the init", [], "memory-leak", "allocated"],
    ["forwards, no forwarding", [open(PORT), read], "wdf-call-refused", "forward"],
  ])("a bus fails: %s", async (variant, steps, rule, comment) => {
    const line = comment && { line: bus.line(0, comment) };
    expect(await bus.fails(variant, steps)).toMatchObject({ rule, ...line });
  });
});

describe("I/O targets", () => {
  const [DONE, CANCELLED, TIMED_OUT] = ["done 0", "done c0000120", "done c00000b5"];
  const relay = ["Open", "Deepen", open()];

  test.each<[string, string, Step[], string]>([
    ["synchronous requests", "", ["Synchronous"], ""],
    ["synchronous direct requests", "direct", ["Synchronous"], ""],
    ["interfaces and properties", "", ["Ask"], ""],
    ["the firmware", "", ["AskFirmware"], ""],
    ["firmware that pends", "pends", ["AskFirmware"], ""],
    ["a request that is reused", "", ["Send", "Send"], `${DONE}, ${DONE}`],
    ["a cancel", "holds", ["Send", mark, "CancelOwn"], `then, ${CANCELLED}`],
    ["a cancel before the send", "", ["CancelOwn", "Send"], "refused c0000120"],
    ["a timeout", "holds, times out", ["Send", settle], TIMED_OUT],
    ["a stopped target", "", ["Stop 3", "Send", mark, "Start"], `then, ${DONE}`],
    ["a timeout in a stopped target", "times out", ["Stop 3", "Send", settle], TIMED_OUT],
    [
      "a target's cleanup callback comes before the cancel",
      "holds, cleans up",
      ["Send", "DeleteTarget"],
      `cleanup in state 1, ${CANCELLED}`,
    ],
    ["the local target ends before the driver's objects", "", ["LeaveBelow"], "done c0200206"],
    ["a stop that cancels", "holds", ["Send", "Stop 1", mark], `${CANCELLED}, then`],
    ["a purge", "", ["Stop 3", "Send", "Purge", "Send"], "done c0200206, refused c0000184"],
    [
      "a close",
      "holds",
      ["Send", "Close", "NoteState", "Send"],
      `${CANCELLED}, state 4, refused c0000184`,
    ],
    [
      "a target whose device goes",
      "holds",
      ["Send", "Unplug 1", settle, "NoteState"],
      `${CANCELLED}, state 4`,
    ],
    [
      "an ejection that another refuses",
      "QueryRemove",
      ["RequestEject 1", settle, "NoteState"],
      "state 1",
    ],
    [
      "an ejection that the target refuses",
      "keeps the target",
      ["RequestEject 1", settle, "Send"],
      DONE,
    ],
  ])("%s", async (_, variant, steps, noted) => {
    expect(await bus.order(variant, ["Open", ...steps])).toBe(noted);
  });

  test.each(["", "direct", "lends", "lends, direct", "forgets"])(
    "a request from a queue goes on to the target (%s)",
    async (variant) => {
      expect(await bus.order(`relays, ${variant}`, [...relay, read])).toMatch(/read "port"$/);
    },
  );

  test.each<[string, Step[]]>([
    ["holds", []],
    ["holds, forgets", []],
    ["", ["Stop 3"]],
  ])("the application's cancel reaches it there (%s)", async (variant, steps) => {
    const noted = await bus.race(`relays, ${variant}`, [...relay, ...steps], [[read], [cancel]]);
    expect(noted.filter((text) => text.startsWith("read"))).toEqual(["read c0000120"]);
  });

  test("a completion, a cancel and a timeout race", async () => {
    const noted = await bus.race(
      "holds, times out",
      ["Open", "Send"],
      [["Release"], ["CancelOwn"]],
    );
    expect(noted).toEqual(expect.arrayContaining([DONE, TIMED_OUT]));
    expect([DONE, TIMED_OUT, CANCELLED]).toEqual(expect.arrayContaining(noted));
  });

  test("a send races with a stop and with the removal of the target", async () => {
    const noted = await bus.race("holds", ["Open"], [["Send"], ["Stop 1"], ["Unplug 1"]]);
    expect(noted).toContain(CANCELLED);
  });

  test.each<[string, Step[], string, string?]>([
    ["holds", ["Open", "Send", "SendAgain"], "request-is-sent", "send"],
    ["holds", ["Open", "Send", "Send"], "request-is-sent"],
    ["holds", ["Open", "Send", "DeleteOwn"], "request-is-sent"],
    ["holds, relays, completes early", [...relay, read], "request-is-sent", "early"],
    ["created", ["Open", "CompleteOwn"], "request-not-owned"],
    ["unformatted", ["Open", "Send"], "request-not-formatted", "send"],
    ["relays, no routine", [...relay, read], "request-send-invalid", "send"],
    [
      "relays, lends, keeps the format",
      [...relay, read],
      "request-completed-with-buffers-in-use",
      "original",
    ],
    ["says too much", ["Open", "Synchronous"], "information-exceeds-buffer"],
  ])("a sender fails: %s", async (variant, steps, rule, comment) => {
    const line = comment && { line: bus.line(1, comment) };
    expect(await bus.fails(variant, steps)).toMatchObject({ rule, ...line });
  });
});
