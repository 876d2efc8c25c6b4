import { afterAll, beforeAll, expect, test } from "vitest";
import {
  contendForEachLock,
  INLINE,
  inlineRoutines,
  timerAndSleep,
} from "../report/kernel-story.js";
import {
  cancelInEveryWindow,
  contendForLock,
  HOSTILE,
  HOSTILE_AS_TEXT,
  liveMachine,
  saved,
  savedEvents,
  VERSION_1,
  version1Text,
} from "../report/traces.js";
import { dmad, scratch } from "../support/cli.js";
import { launchChromium, openReport } from "./page-browser.js";

let browser: Awaited<ReturnType<typeof launchChromium>>;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

const open = (trace, options?) => openReport(browser, trace, options);
const selectedRow = (page) => page.getByRole("option", { selected: true });
const selected = (page) => selectedRow(page).locator(".sequence").innerText();
const texts = (page, selector) => page.locator(selector).allTextContents();
const listed = (page, name) =>
  page.getByRole("list", { name }).getByRole("listitem").allInnerTexts();

async function afterEachKey(page, keys) {
  const visited = [];
  for (const key of keys) {
    await page.keyboard.press(key);
    visited.push(await selected(page));
  }
  return visited.join(" ");
}

async function find(page, text) {
  await page.keyboard.press("/");
  await page.getByRole("searchbox").fill(text);
  await page.keyboard.press("Enter");
  await page.keyboard.press("Escape");
}

async function expectSelectionOnScreen(page) {
  const row = await selectedRow(page).boundingBox();
  const dot = await selectedRow(page).locator(".text").boundingBox();
  const list = await page.getByRole("listbox").boundingBox();
  expect(row.y).toBeGreaterThanOrEqual(list.y - 1);
  expect(row.y + row.height).toBeLessThanOrEqual(list.y + list.height + 1);
  expect(dot.x + 200).toBeLessThan(list.x + list.width);
}

test("a failing schedule opens at the failure, with a lane per thread and device", async () => {
  const page = await open(VERSION_1, { viewport: { width: 1400, height: 560 } });
  expect(await selected(page)).toBe("#24");
  await expectSelectionOnScreen(page);
  expect(await page.locator(".notices").innerText()).toMatch(
    /FAILED: access-after-unmap.*Replay: dmad1-/s,
  );
  expect(await texts(page, ".lane-title")).toEqual([
    "set-up",
    "other",
    "start",
    "cancel",
    "AdapterListControl",
    "device 101",
  ]);
  expect(await page.getByRole("img").getAttribute("aria-label")).toContain("peak 1 of 1,024");
});

test("a finding links to the calls involved, and Back returns", async () => {
  const page = await open(VERSION_1);
  expect(await texts(page, ".row.involved .sequence")).toEqual(["#14", "#22"]);
  await page.locator(".selection").getByRole("link", { name: "#22" }).click();
  expect(await selected(page)).toBe("#22");
  expect(await page.locator(".selection").innerText()).toMatch(/scatterGatherList\s+106/);
  await page.goBack();
  await page.locator("#row-23[aria-selected=true]").waitFor();
  await expectSelectionOnScreen(page);
});

test("a deadlock opens at the thread that waits", async () => {
  const trace = scratch("deadlock.jsonl");
  await dmad([
    "explore",
    "dist/client/examples/cancel/broken.js",
    "--export",
    "waitsForCancelledRoutine",
    "--reduction",
    "dpor",
    "--trace",
    trace,
  ]);
  const page = await open(trace);
  expect(await selectedRow(page).innerText()).toContain("blocks");
  expect(await listed(page, "Waiting")).toEqual([
    expect.stringMatching(/start waits for event \d+ "routine ran"/),
  ]);
});

test("requests are bars, and each cancel points at the stage that it met", async () => {
  const { k, save } = await liveMachine();
  await cancelInEveryWindow(k);
  const page = await open(await save(), { hash: "#16" });
  expect(await texts(page, ".graphics [title*='#14']")).toEqual([
    "queued",
    "granted",
    "called",
    "released",
  ]);
  expect(await texts(page, ".badge")).toEqual([
    "won: before the allocation",
    "won: still queued",
    "no effect: already cancelled",
    "lost: already granted",
    "lost: already called",
  ]);
  expect(await page.locator(".selection .card").innerText()).toMatch(
    /The cancel lost.*granted at #15/s,
  );
  const arrow = await page.locator(".cancel-arrow").nth(1).boundingBox();
  const granted = await page.locator(".graphics .granted").boundingBox();
  expect(arrow.y).toBeGreaterThan(granted.y);
  expect(arrow.y).toBeLessThan(granted.y + granted.height);

  await page.getByRole("option", { name: /^#14 / }).click();
  expect(await listed(page, "Holding")).toEqual([
    expect.stringMatching(/#9 \(driver\) holds adapter \d+ and 1 register$/),
  ]);
  expect(await listed(page, "Waiting")).toEqual([
    expect.stringMatching(/#14 \(driver\) waits for adapter \d+, held by \w+ #9/),
  ]);
  await page.getByRole("button", { name: "lost: already called" }).click();
  expect(await selected(page)).toBe("#20");
});

test("a blocked thread is shown with the holder of its lock", async () => {
  const { k, save } = await liveMachine();
  await contendForLock(k, "queue");
  const page = await open(await save(), { hash: "#4" });
  expect(await listed(page, "Waiting")).toEqual([
    expect.stringMatching(
      /thread 1 waits for spin lock \d+ "queue" since #4, held by driver\/main$/,
    ),
  ]);
  await page.keyboard.press("End");
  expect(await page.locator(".moment").innerText()).toContain("Nothing is held or awaited.");
});

test("everything is within reach of the keyboard, and the focus shows", async () => {
  const page = await open(VERSION_1);
  const keys = [
    "ArrowUp",
    "ArrowLeft",
    "Home",
    "ArrowDown",
    "c",
    "ArrowRight",
    "f",
    "f",
    "Shift+F",
    "End",
  ];
  expect(await afterEachKey(page, keys)).toBe("#23 #22 #1 #2 #16 #15 #22 #24 #22 #24");
  await find(page, "starttransfer");
  expect(await selected(page)).toBe("#19");

  const outline = () => page.evaluate(() => getComputedStyle(document.activeElement).outlineStyle);
  expect(await outline()).toBe("solid");
  for (const _ of ["the details", "their first link"]) {
    await page.keyboard.press("Tab");
    expect(await outline()).toBe("solid");
  }
  expect(await afterEachKey(page, ["Enter", "ArrowDown"])).toBe("#14 #15");
});

test.each([
  ["light", true],
  ["dark", false],
])("it follows a %s system, and can be switched", async (colorScheme, light) => {
  const page = await open(VERSION_1, { colorScheme });
  const isLight = () =>
    page.evaluate(() => {
      const { color, backgroundColor } = getComputedStyle(document.body);
      return Number(/\d+/.exec(backgroundColor)) > Number(/\d+/.exec(color));
    });
  expect(await isLight()).toBe(light);
  await page.getByRole("button", { name: "Light/dark" }).click();
  expect(await isLight()).toBe(!light);
});

test("markup and escapes in names stay text", async () => {
  const findings = [{ rule: HOSTILE, message: HOSTILE }];
  const event = {
    name: HOSTILE,
    thread: `t${HOSTILE}`,
    source: HOSTILE,
    arguments: { [HOSTILE]: HOSTILE },
    findings,
  };
  const page = await open(
    savedEvents(
      [
        { ...event, agent: `a${HOSTILE}` },
        { ...event, agent: "b" },
      ],
      HOSTILE,
    ),
  );
  expect(await page.locator("h1").textContent()).toContain(HOSTILE_AS_TEXT);
  expect(await texts(page, ".lane-title")).toContain(`a${HOSTILE_AS_TEXT}/t${HOSTILE_AS_TEXT}`);
  expect(await page.locator("body").textContent()).toMatch(/^[ -~\n·↑↓←→]+$/);
  expect(await page.locator("img").count()).toBe(0);
  expect(await page.title()).toBe(`${HOSTILE_AS_TEXT} - dmad report`);
});

test("a trace that was cut off, or has no events, says so", async () => {
  const cut = await open(saved(version1Text.slice(0, 3000)));
  expect(await cut.locator(".notices").innerText()).toContain("The file is cut off");
  const empty = await open(savedEvents([]));
  expect(await empty.locator("body").innerText()).toContain("This trace has no events.");
});

test("of 100,000 events in 500 lanes, only those on screen are drawn", async () => {
  const total = 100_000;
  const events = Array.from({ length: total }, (_, at) => ({
    name: "ReadCell",
    thread: `thread ${(at * 7) % 500}`,
  }));
  events[77_776].findings = [
    { rule: "planted", severity: "SEVERITY_ERROR", message: "After #12." },
  ];
  const page = await open(savedEvents(events));
  expect(await selected(page)).toBe("#77777");
  await expectSelectionOnScreen(page);
  expect(await page.locator("*").count()).toBeLessThan(1000);
  expect(await selectedRow(page).innerText()).toContain("thread 432");
  expect(await afterEachKey(page, ["ArrowRight", "End"])).toBe(`#78277 #${total}`);
  await expectSelectionOnScreen(page);
  await find(page, "#12");
  expect(await selected(page)).toBe("#12");
  await page.getByRole("listbox").evaluate((list) => list.scrollTo(0, list.scrollHeight));
  await page.getByRole("option", { name: `#${total} ` }).click();
  expect(await selected(page)).toBe(`#${total}`);
});

test("of a longer trace it has the events around the first error, and says so", async () => {
  const events = Array.from({ length: 150_000 }, () => ({ name: "ReadCell", thread: "main" }));
  events[119_999].findings = [{ rule: "planted", severity: "SEVERITY_ERROR", message: "Here." }];
  const page = await open(savedEvents(events));
  expect(await selected(page)).toBe("#120000");
  expect(await page.locator(".notices").innerText()).toContain(
    "Of 150,000 events, only #45001 to #145000 are shown.",
  );
  expect(await afterEachKey(page, ["Home", "End"])).toBe("#45001 #145000");
});

test("of more requests than fit side by side, the rest are counted", async () => {
  const events = Array.from({ length: 200 }, (_, at) => ({
    name: "AllocateAdapterChannel",
    thread: "main",
    requests: [{ call: { sequence: String(at + 1) }, state: "REQUEST_STATE_QUEUED" }],
  }));
  const page = await open(savedEvents(events), { hash: "#200" });
  expect(await page.locator(".titles").innerText()).toContain("186 not drawn");
  expect(await page.locator(".graphics [title*='#200']").count()).toBe(1);
  expect((await listed(page, "Waiting")).at(-1)).toBe("and 150 more");
});

test("it shows an inline routine under its caller's lock, and who is in a waiter's way", async () => {
  const { k, save } = await liveMachine({ profile: INLINE });
  for (const story of [inlineRoutines, contendForEachLock, timerAndSleep]) await story(k);
  const page = await open(await save());
  await find(page, "QueryTime");
  expect(await listed(page, "Waiting")).toEqual([
    "driver/main waits for driver/AdapterControl, which runs inline, since #8",
  ]);
  expect(await listed(page, "Holding")).toContainEqual(
    expect.stringMatching(/^driver.AdapterControl holds spin lock \d+ "queue" through driver.main/),
  );
  await find(page, "config]) blocks");
  expect(await listed(page, "Waiting")).toEqual([
    expect.stringMatching(/"slots" or mutex \d+ "config" since #\d+, held by driver.main$/),
  ]);
  await find(page, "tick expires");
  expect(await selectedRow(page).innerText()).toContain("and queues poll");
});

test("a long row gives up its arguments, and keeps its name, result and source", async () => {
  const source = "Größe test.mjs:123";
  const call = {
    name: "AllocateAdapterChannelEx",
    thread: "main",
    arguments: { message: "long ".repeat(40) },
    results: { status: "SUCCESS" },
    source,
  };
  const long = { ...call, results: { error: "long ".repeat(40) } };
  const page = await open(savedEvents([call, long]), { viewport: { width: 1100, height: 600 } });
  const wholeParts = (row) =>
    row.locator(".text").evaluate((text) =>
      [...text.children]
        .filter((part) => part.scrollWidth <= part.clientWidth)
        .filter(
          (part) => part.getBoundingClientRect().right <= text.getBoundingClientRect().right + 1,
        )
        .map((part) => part.textContent),
    );
  const rows = page.getByRole("option");
  expect(await wholeParts(rows.first())).toEqual([`${call.name}(`, ") -> SUCCESS", source]);
  expect(await wholeParts(rows.last())).toContain(source);
});
