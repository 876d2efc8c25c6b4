import { expect, test } from "vitest";
import { pageModel } from "../../server/report/page-model.js";
import { readTraceFile } from "../../server/report/trace-window.js";
import {
  cancelInEveryWindow,
  contendForLock,
  liveMachine,
  saved,
  savedEvents,
  version1Text,
} from "./traces.js";

const modelOf = async (file) => pageModel(await readTraceFile(file));

async function played(story, options?) {
  const { k, save } = await liveMachine(options);
  await story(k);
  return modelOf(await save());
}

/** Each span as "who what", with the events that begin and end it. */
const told = ({ spans, rows }) =>
  spans.map(({ who, what, from, to }) => [
    `${who} ${what}`,
    rows[from].sequence,
    rows[to]?.sequence,
  ]);

test("each cancel is explained by the events that decided it", async () => {
  const { cancels, requests } = await played(cancelInEveryWindow);
  expect(cancels.map(({ verdict, why }) => `${verdict}: ${why}`)).toEqual([
    expect.stringMatching(
      /^won: It came before any allocation.* at #7 then returned STATUS_CANCELLED/,
    ),
    expect.stringMatching(/^won: Request #10 was still waiting/),
    expect.stringMatching(/^no effect: An earlier cancel/),
    expect.stringMatching(
      /^lost: Request #14 had been granted at #15.* ran after the cancel, at #18/,
    ),
    expect.stringMatching(/^lost: Request #14 had been granted at #15 and called at #18\./),
  ]);
  expect(requests.map(({ stages }) => stages.map(({ stage }) => stage).join(" "))).toEqual([
    "granted called released",
    "queued cancelled",
    "queued granted called released",
  ]);
});

test("an early cancel in the KMDF dialect wins although it returns FALSE", async () => {
  const { cancels } = await played(cancelInEveryWindow, { preset: "kmdf" });
  expect(cancels[0]).toMatchObject({
    verdict: "won",
    why: expect.stringContaining("returns FALSE"),
  });
});

test("a lock passes from its holder to the thread that was blocked", async () => {
  expect(told(await played((k) => contendForLock(k, "queue")))).toEqual([
    [expect.stringMatching(/^driver\/main holds spin lock \d+ "queue"/), 3, 5],
    [expect.stringMatching(/^driver\/thread 1 waits for spin lock \d+ "queue"/), 4, 6],
    [expect.stringMatching(/^driver\/thread 1 holds spin lock \d+ "queue"/), 6, 7],
  ]);
});

test("a failed try and a refused release change nothing, and leaving frees a lock", async () => {
  const model = await played(async (k) => {
    const other = await k.attach({ name: "other" });
    const { lock } = await k.createSpinLock();
    await other.tryAcquireSpinLock({ lock });
    await k.tryAcquireSpinLock({ lock });
    await k.releaseSpinLock({ lock }, { allowFindings: true });
    await other.close();
  });
  expect(told(model)).toEqual([[expect.stringMatching(/^other\/main holds/), 4, 7]]);
  expect(model.rows[model.openingRow].sequence).toBe(6);
});

test("a routine's return frees the lock that it forgot, and not its caller's", async () => {
  const model = await modelOf(
    savedEvents(
      [
        { name: "AcquireSpinLock", arguments: { lock: "1" } },
        { name: "AdapterControl", kind: "EVENT_KIND_ROUTINE_CALL" },
        { name: "AcquireSpinLock", arguments: { lock: "2" } },
        { name: "AdapterControl", kind: "EVENT_KIND_ROUTINE_RETURN" },
      ].map((event) => ({ ...event, thread: "main" })),
    ),
  );
  expect(told(model)).toEqual([
    ["main holds spin lock 1 since #1", 1, undefined],
    ["main runs AdapterControl since #2", 2, 4],
    ["main holds spin lock 2 since #3", 3, 4],
  ]);
});

test("nothing is said to be held across missed events", async () => {
  const model = await modelOf(saved(version1Text.split("\n").toSpliced(22, 2).join("\n")));
  expect(model.rows.at(-1)).toMatchObject({ sequence: 24, notes: "2 missed before this" });
  expect(told(model).filter(([, , until]) => until === undefined)).toEqual([]);
});
