// The search keeps a fiber's frames and goes on from them later. That must be the same as running
// the thread from its start.
import fc from "fast-check";
import { expect, test } from "vitest";
import { BLANK_BYTE } from "../../client/driver/runtime/index.js";
import { Fiber } from "../../client/hosting/fiber.js";
import { Pages } from "../../client/protocol/memory/pages.js";
import { adopt, compileFixture, hostOf, setUp, type TestThread } from "./c-support.js";

const program = await compileFixture("resumed.c");
const total = program.symbols.get("Total") as number;
const ask = async (t: TestThread) => Number((await t.k.queryTime()).ms);
const { runtime } = setUp(program, {
  switchPoint: ask,
  functions: {
    Ask: ask,
    // It reads and writes on both sides of its calls, which a rebuilt frame must not do again.
    async AskAround(t, pointer: number, argument: number) {
      const before = t.u32(total);
      t.setU32(total, before + 1);
      const first = await ask(t);
      const result = await t.call(pointer, argument);
      t.setU32(total, t.u32(total) + (await ask(t)));
      return 7 * before + first + result;
    },
  },
});

const answer = (value = 0) => ({ threw: false, value: { ms: BigInt(value) } });

function begin(name: string, switchSites: ReadonlySet<number> = new Set()) {
  const pages = new Pages(BLANK_BYTE);
  const host = hostOf(pages, { exploring: true, switchSites });
  const instance = runtime.start(1n, host);
  const body = (t: TestThread) => {
    instance.initialize(t);
    return t.call(instance.symbol(name) as number, 2);
  };
  const fiber = new Fiber(host, undefined);
  return {
    pages,
    host,
    fiber,
    stop: fiber.start((k) => instance.enter(k, adopt, body), undefined, 1),
  };
}

/** Runs to the end. `seen` has the hashes at each stop, and then the outcome. */
async function finish({ pages, fiber, stop }, answers: number[]) {
  const stops = [];
  const seen: unknown[] = [];
  let at = await stop;
  for (; "method" in at; at = await fiber.resume(answer(answers[stops.length - 1]))) {
    const frame = fiber.freeze();
    stops.push({ frame, image: pages.image });
    seen.push([frame.low, frame.high, { ...pages.hash }]);
  }
  expect(at).toMatchObject({ threw: false });
  return { stops, seen: [...seen, [at, { ...pages.hash }]] };
}

test("going on from any stop, with any answers, is the same as a run from the start", async () => {
  const answers = fc.array(fc.nat(3), { minLength: 60, maxLength: 60 });
  const everySite = new Set(program.sites.keys());
  const property = fc.asyncProperty(
    answers,
    answers,
    fc.boolean(),
    async (first, later, switches) => {
      const sites = switches ? everySite : new Set<number>();
      const run = begin("Walk", sites);
      const { stops } = await finish(run, first);
      // From the last, since going back discards the images that were taken since.
      for (const [nth, { frame, image }] of [...stops.entries()].slice(0, 60).reverse()) {
        run.pages.restore(image);
        const fiber = new Fiber(run.host, undefined);
        const stop = fiber.restore(frame, answer(later[0]));
        const resumed = await finish({ pages: run.pages, fiber, stop }, later.slice(1));
        const straight = await finish(begin("Walk", sites), [...first.slice(0, nth), ...later]);
        expect(resumed.seen).toEqual(straight.seen.slice(nth + 1));
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 12 });
});

test("a loop that polls comes back to its state, whatever it was answered", async () => {
  const { seen } = await finish(begin("Poll"), [1, 2, 3, 0]);
  expect(seen.slice(1, 4)).toEqual(Array(3).fill(seen[0]));
});

test("states differ while an answer still matters", async () => {
  const second = async (first: number) => (await finish(begin("Walk"), [first])).seen[1];
  expect(await second(1)).toEqual(await second(1));
  expect(await second(1)).not.toEqual(await second(2));
});
