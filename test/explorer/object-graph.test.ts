// Saving, restoring and hashing, on objects that are rewired at random and on a large machine.
import { PAGE_SIZE } from "dmad";
import { explore } from "dmad/testing";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { edit } from "../../client/protocol/edits.js";
import { SortedMap } from "../../server/base/sorted-map.js";
import { StateHasher } from "../../server/explorer/states/identity.js";
import { ObjectGraph } from "../../server/explorer/states/object-graph.js";
import { withoutSampling } from "../support/sampling.js";

/** Its handle is its name, so these may form cycles. */
class Thing {
  value = 0;
  other: Thing | undefined = undefined;
  part: { things: Thing[] } = { things: [] };
  readonly set = new Set<Thing>();
  readonly map = new Map<Thing, number>();

  constructor(readonly handle: bigint) {}
}

function watch(root) {
  const graph = new ObjectGraph([root]);
  const hasher = new StateHasher(graph, undefined);
  return { graph, hash: () => hasher.hashState().key };
}

function freshHash(root) {
  const { graph, hash } = watch(root);
  graph.close();
  return hash();
}

function reachedFrom(root: Thing) {
  const reached = new Set([root]);
  for (const { other, part, set, map } of reached)
    for (const thing of [other ?? root, ...part.things, ...set, ...map.keys()]) reached.add(thing);
  return [...reached];
}

/** All that the root leads to, as text. Only `ordered` text shows the order of sets and maps. */
function textOf(root: Thing, ordered: boolean) {
  const arranged = (items) => (ordered ? items : items.sort()).join(" ");
  return reachedFrom(root)
    .map(({ handle, value, other, part, set, map }) =>
      [
        ...[handle, value, other?.handle, part.things.map((it) => it.handle).join(" ")],
        arranged([...set].map((it) => it.handle)),
        arranged([...map].map(([key, count]) => `${key.handle}=${count}`)),
      ].join(),
    )
    .sort()
    .join("\n");
}

const CHANGES = {
  count: (a) => edit(a).value++,
  point: (a, b) => Object.assign(edit(a), { other: b }),
  forget: (a) => Object.assign(edit(a), { other: undefined }),
  sharePart: (a, b) => Object.assign(edit(a), { part: b.part }),
  push: (a, b) => edit(a.part.things).push(b),
  shift: (a) => edit(a.part.things).shift(),
  toggle: (a, b) => edit(a.set).delete(b) || a.set.add(b),
  clear: (a) => edit(a.set).clear(),
  tally: (a, b) => edit(a.map).set(b, (a.map.get(b) ?? 0) + 1),
  drop: (a) => edit(a.map).delete([...a.map.keys()][0]),
};

const actions = fc.array(
  fc.record({
    name: fc.constantFrom(...Object.keys(CHANGES), "save", "restore", "hash"),
    from: fc.nat(9),
    /** Left out, it is a new object. */
    to: fc.option(fc.nat(9), { freq: 3 }),
  }),
  { maxLength: 80, size: "max" },
);

test("the hash tells exactly the reachable states apart, and a restore brings each back", () => {
  const [byText, byHash] = [new Map(), new Map()];
  const property = fc.property(actions, (list) => {
    const root = new Thing(0n);
    const { graph, hash } = watch(root);
    const saved = [];
    let handles = 0n;
    for (const { name, from, to } of [...list, { name: "hash" }]) {
      if (name === "save") {
        saved.push({ checkpoint: graph.save(), text: textOf(root, true), handles });
      } else if (name === "restore") {
        saved.length = Math.min(saved.length, from + 1);
        if (saved.length === 0) continue;
        graph.restore(saved.at(-1).checkpoint);
        ({ handles } = saved.at(-1));
        expect(textOf(root, true)).toBe(saved.at(-1).text);
      } else if (name === "hash") {
        const [text, key] = [textOf(root, false), hash()];
        expect([freshHash(root), byText.get(text) ?? key]).toEqual([key, key]);
        expect(byHash.get(key) ?? text).toBe(text);
        byText.set(text, key);
        byHash.set(key, text);
      } else {
        const things = reachedFrom(root);
        const target = to === null ? new Thing(++handles) : things[to % things.length];
        CHANGES[name](things[from % things.length], target);
      }
    }
    graph.close();
  });
  fc.assert(property, { seed: 1, numRuns: Number(process.env.PROPERTY_RUNS ?? 300) });
  expect(byHash.size).toBeGreaterThan(500);
});

test("two graphs that take turns each hear of their own changes", () => {
  const sides = [new Thing(0n), new Thing(0n)].map((root) => ({ root, ...watch(root) }));
  const checkpoints = sides.map(({ graph }) => graph.save());
  for (let turn = 0; turn < 10_001; turn++) edit(sides[turn % 2].root).value++;
  expect(sides[0].hash()).not.toBe(sides[1].hash());
  for (const [at, { graph, root }] of sides.entries()) {
    graph.restore(checkpoints[at]);
    graph.close();
    expect(root.value).toBe(0);
  }
});

test("a sorted map agrees with a plain one, and hashes alike however it was filled", () => {
  const keys = fc.array(fc.tuple(fc.boolean(), fc.nat(60), fc.nat(12)), { size: "medium" });
  const property = fc.property(keys, (runs) => {
    const [map, plain] = [new SortedMap(), new Map()];
    const { graph, hash } = watch(map);
    const [checkpoint, empty] = [graph.save(), hash()];
    for (const [adds, start, length] of runs) {
      for (let key = 10 * start; key < 10 * (start + length); key += 2)
        for (const each of [map, plain]) adds ? each.set(key, key + length) : each.delete(key);
      hash();
    }
    const sorted = [...plain].sort(([a], [b]) => a - b);
    expect([map.size, [...map.entries()]]).toEqual([plain.size, sorted]);
    const probes = Array.from({ length: 100 }, (_, at) => 7 * at - 1);
    expect(probes.map((key) => [map.get(key), map.floor(key), map.after(key)])).toEqual(
      probes.map((key) => [
        plain.get(key),
        sorted.findLast(([other]) => other <= key)?.[1],
        sorted.find(([other]) => other > key)?.[1],
      ]),
    );
    const backwards = new SortedMap();
    for (const [key, value] of sorted.toReversed()) backwards.set(key, value);
    expect(hash()).toBe(freshHash(backwards));
    graph.restore(checkpoint);
    expect([hash(), [...map.entries()]]).toEqual([empty, []]);
    graph.close();
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

/** What a search needs of three threads that allocate and free, after a set-up that leaves so many. */
async function costAfter(buffers: number, profile) {
  const log = vi.spyOn(ObjectGraph.prototype, "log");
  onTestFinished(() => log.mockRestore());
  const { save } = ObjectGraph.prototype;
  const saved = new WeakSet();
  const spy = vi.spyOn(ObjectGraph.prototype, "save").mockImplementation(function () {
    const checkpoint = save.call(this);
    // The first reading of a machine is of all of it.
    if (!saved.has(this)) log.mockClear();
    saved.add(this);
    return checkpoint;
  });
  const { states } = await withoutSampling(() =>
    explore({ reduction: "states", profile }, async (k) => {
      const { device } = await k.createDevice();
      const description = { version: 3, master: true, dmaAddressWidth: 64 };
      const { adapter } = await k.ioGetDmaAdapter({ device, description });
      const size = { adapter, length: PAGE_SIZE };
      for (let made = 0; made < buffers; made++) await k.allocateCommonBuffer(size);
      async function thread(k) {
        const { virtualAddress, logicalAddress } = await k.allocateCommonBuffer(size);
        await k.freeCommonBuffer({ ...size, virtualAddress, logicalAddress });
      }
      return { threads: { a: thread, b: thread, c: thread } };
    }),
  );
  spy.mockRestore();
  return { states, touched: log.mock.calls.length };
}

test.each([{}, { iommu: true }])(
  "what a set-up leaves adds no states, and little to the cost of a move, under %j",
  async (profile) => {
    const [few, many] = [await costAfter(1, profile), await costAfter(1200, profile)];
    expect(many.states).toBe(few.states);
    expect(many.touched).toBeLessThan(2 * few.touched);
  },
);
