// The sparse memory against a plain array.
import fc from "fast-check";
import { expect, test } from "vitest";
import { AccessLog } from "../../client/protocol/memory/access-log.js";
import { Pages } from "../../client/protocol/memory/pages.js";
import {
  Changes,
  emptySegment,
  receive,
  splitSegment,
} from "../../client/protocol/memory/replica.js";

const [PAGE, FILL, BASE] = [4096, 0xcd, 0x10000];
const SIZE = 4 * PAGE;
const RUNS = { seed: 1, numRuns: 150 };

// Mostly near the ends of pages, with lengths on both sides of what is logged as a whole page.
const place = fc
  .tuple(
    fc.nat(2),
    fc.oneof(fc.constant(0), fc.nat(24), fc.integer({ min: PAGE - 24, max: PAGE - 1 })),
  )
  .map(([page, offset]) => page * PAGE + offset);
const length = fc.oneof(fc.integer({ min: 1, max: 24 }), fc.constantFrom(2040, 2056, PAGE));
const step = fc.record({
  kind: fc.constantFrom("store", "write", "fill", "erase", "mark", "copy", "load", "read", "words"),
  at: place,
  from: place,
  length,
  size: fc.constantFrom(1, 2, 4, 8),
  value: fc.constantFrom(0, 1, FILL, 0xff),
});
const steps = fc.array(step, { maxLength: 8 });
type Step = typeof step extends fc.Arbitrary<infer T> ? T : never;

/** A cell is a byte, plus this if nobody has written it. */
const UNWRITTEN = 0x100;
const blank = () => new Uint16Array(SIZE).fill(FILL | UNWRITTEN);
const pattern = (length: number, seed: number) =>
  new Uint16Array(length).map(
    (_, i) => ((seed + 7 * i) % 256) | (seed % 2 && i % 3 === 0 ? UNWRITTEN : 0),
  );
const overlaps = ({ at, from, length }: Step) => Math.abs(at - from) < length;
const hex = (cells: Uint16Array) => Buffer.from(cells.slice().buffer).toString("hex");

function marksOf(cells: Uint16Array) {
  const marks = new Uint8Array(Math.ceil(cells.length / 8));
  for (let i = 0; i < cells.length; i++) marks[i >> 3] |= (cells[i] >> 8) << (i & 7);
  return marks;
}

function cellsOf(bytes: Uint8Array, marks?: Uint8Array) {
  const cells = new Uint16Array(bytes);
  for (let i = 0; marks && i < cells.length; i++) cells[i] |= ((marks[i >> 3] >> (i & 7)) & 1) << 8;
  return cells;
}

const put = (pages: Pages, at: number, cells: Uint16Array) =>
  pages.write(BASE + at, new Uint8Array(cells), marksOf(cells));

/** Gives what it read. */
function onPages(pages: Pages, step: Step): string {
  const { kind, at, from, length, size, value } = step;
  const word = { low: 0, high: 0, unwritten: 0 };
  const [low, high] = new Int32Array(new Uint8Array(pattern(8, value)).buffer);
  if (kind === "store") pages.store(BASE + at, size, low, high, marksOf(pattern(size, value))[0]);
  if (kind === "write") put(pages, at, pattern(length, value));
  if (kind === "fill") pages.setAll(BASE + at, length, value);
  if (kind === "erase") pages.erase(BASE + at, length);
  if (kind === "mark") pages.markUnwritten(BASE + at, length);
  if (kind === "copy" && !overlaps(step)) pages.copyFrom(pages, BASE + from, BASE + at, length);
  if (kind === "words") for (let i = 0; i < length; i += 8) pages.store(BASE + at + i, 1, value, 0);
  if (kind === "read")
    return hex(
      cellsOf(pages.read(BASE + at, new Uint8Array(length)), pages.marksOf(BASE + at, length)),
    );
  if (kind !== "load") return "";
  pages.load(BASE + at, size, word);
  const bytes = new Uint8Array(Int32Array.of(word.low, word.high).buffer);
  return hex(cellsOf(bytes, Uint8Array.of(word.unwritten)));
}

function onModel(model: Uint16Array, step: Step): string {
  const { kind, at, from, length, size, value } = step;
  if (kind === "store") model.set(pattern(size, value), at);
  if (kind === "write") model.set(pattern(length, value), at);
  if (kind === "fill") model.fill(value, at, at + length);
  if (kind === "erase") model.fill(FILL | UNWRITTEN, at, at + length);
  if (kind === "mark") for (let i = 0; i < length; i++) model[at + i] |= UNWRITTEN;
  if (kind === "copy" && !overlaps(step)) model.copyWithin(at, from, from + length);
  if (kind === "words") for (let i = 0; i < length; i += 8) model[at + i] = value;
  if (kind === "read") return hex(model.subarray(at, at + length));
  return kind === "load" ? hex(model.subarray(at, at + size)).padEnd(32, "0") : "";
}

function contents(pages: Pages) {
  const all = [0, 1, 2, 3].map((page) => pages.pageAt(BASE / PAGE + page));
  return cellsOf(
    Buffer.concat(all.map(({ bytes }) => bytes)),
    Buffer.concat(all.map(({ unwritten }) => unwritten)),
  );
}

const hashOf = ({ hash }: Pages) => `${hash.low} ${hash.high}`;

function holding(cells: Uint16Array) {
  const pages = new Pages(FILL);
  put(pages, 0, cells);
  return pages;
}

function after(list: Step[]) {
  const pages = new Pages(FILL);
  for (const each of list) onPages(pages, each);
  return pages;
}

function expectToHold(pages: Pages, model: Uint16Array) {
  expect(Buffer.from(contents(pages).buffer).equals(Buffer.from(model.buffer))).toBe(true);
  expect(hashOf(pages)).toBe(hashOf(holding(model)));
}

test("it reads as an array does, and its hash depends only on its contents", () => {
  const property = fc.property(steps, fc.boolean(), fc.nat(SIZE - 1), (list, logs, changed) => {
    const [pages, model] = [new Pages(FILL), blank()];
    if (logs) pages.log = new AccessLog(1);
    for (const each of list) {
      expect(onPages(pages, each)).toBe(onModel(model, each));
      expectToHold(pages, model);
    }
    model[changed] ^= changed % 2 ? 1 : UNWRITTEN;
    expect(hashOf(pages)).not.toBe(hashOf(holding(model)));
  });
  fc.assert(property, RUNS);
});

test("it goes back to each image, and leaves alone the effects that share its pages", () => {
  const move = fc.record({
    list: steps,
    back: fc.nat(2),
    how: fc.constantFrom("plain", "logged", "applied"),
  });
  const property = fc.property(fc.array(move, { maxLength: 6 }), (moves) => {
    const pages = new Pages(FILL);
    let model = blank();
    const images: { image: number; model: Uint16Array }[] = [];
    const effects = [];
    for (const { list, back, how } of moves) {
      const before = model.slice();
      images.push({ image: pages.image, model: before });
      const target = how === "applied" ? holding(model) : pages;
      target.log = how === "plain" ? undefined : new AccessLog(1);
      for (const each of list) expect(onPages(target, each)).toBe(onModel(model, each));
      const effect = target.log?.take();
      if (effect && how === "applied") pages.apply(effect);
      if (effect) effects.push({ effect, before, after: model.slice() });
      expectToHold(pages, model);
      const [earlier] = back > 0 ? images.splice(-back) : [];
      if (!earlier) continue;
      pages.restore(earlier.image);
      model = earlier.model.slice();
      expectToHold(pages, model);
    }
    for (const { effect, before, after } of effects) {
      const fresh = holding(before);
      expect(fresh.holds(effect)).toBe(true);
      fresh.apply(effect);
      expectToHold(fresh, after);
    }
  });
  fc.assert(property, RUNS);
});

test("where an effect holds, applying it is the same as running its code", () => {
  const verdicts = new Set<boolean>();
  const property = fc.property(
    steps,
    steps,
    fc.array(step, { maxLength: 2 }),
    (first, code, other) => {
      const recorded = after(first);
      recorded.log = new AccessLog(1);
      const read = code.map((each) => onPages(recorded, each));
      const effect = recorded.log.take();
      const elsewhere = after([...first, ...other]);
      if (!effect) return;
      verdicts.add(elsewhere.holds(effect));
      if (!elsewhere.holds(effect)) return;
      const model = contents(elsewhere);
      expect(code.map((each) => onModel(model, each))).toEqual(read);
      elsewhere.apply(effect);
      expectToHold(elsewhere, model);
    },
  );
  fc.assert(property, { ...RUNS, numRuns: 600 });
  expect(verdicts.size).toBe(2);
});

test("code whose effects do not conflict gives the same in either order", () => {
  let commuted = 0;
  const short = fc.array(step, { minLength: 1, maxLength: 2 });
  const property = fc.property(steps, short, short, (first, a, b) => {
    const inOrder = (...codes: Step[][]) => {
      const pages = after(first);
      pages.log = new AccessLog(1);
      const runs = codes.map((code) => ({
        read: code.map((each) => onPages(pages, each)),
        effect: pages.log?.take(),
      }));
      return { runs, hash: hashOf(pages) };
    };
    const [forwards, backwards] = [inOrder(a, b), inOrder(b, a)];
    const [x, y] = forwards.runs.map(({ effect }) => effect);
    if (!x || !y || x.writesInto(y) || y.writesInto(x)) return;
    commuted++;
    expect(backwards.hash).toBe(forwards.hash);
    expect(backwards.runs.map(({ read }) => read).reverse()).toEqual(
      forwards.runs.map(({ read }) => read),
    );
  });
  fc.assert(property, { ...RUNS, numRuns: 600 });
  expect(commuted).toBeGreaterThan(100);
});

test("a replica stays equal, whichever end writes, and sends nothing back", () => {
  const property = fc.property(fc.array(fc.tuple(fc.nat(1), steps), { maxLength: 5 }), (turns) => {
    const ends = [new Pages(FILL), new Pages(FILL)];
    const model = blank();
    for (const end of ends) end.changes = new Changes();
    for (const [nth, list] of turns) {
      const [sender, receiver] = [ends[nth], ends[1 - nth]];
      for (const each of list) expect(onPages(sender, each)).toBe(onModel(model, each));
      for (const part of splitSegment(emptySegment(1n), sender, undefined)) receive(receiver, part);
      expectToHold(receiver, model);
      expect(ends.map(({ changes }) => changes?.isEmpty)).toEqual([true, true]);
    }
  });
  fc.assert(property, RUNS);
});
