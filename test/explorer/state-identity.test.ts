// What the state search takes a state to be, checked on the states of generated programs.
import { readdirSync, readFileSync } from "node:fs";
import fc from "fast-check";
import { beforeAll, expect, test, vi } from "vitest";
import { edit } from "../../client/protocol/edits.js";
import { isListed, NOT_IDENTITY, NOT_STATE } from "../../server/explorer/states/fields.js";
import { StateHasher } from "../../server/explorer/states/identity.js";
import { contentOf } from "../../server/explorer/states/node.js";
import { ObjectGraph } from "../../server/explorer/states/object-graph.js";
import { Simulation } from "../../server/explorer/states/simulation.js";
import { survey } from "./generated/agreement.js";
import { optionsOf, programs, scenarioOf } from "./generated/programs.js";

/** For each "Class.field" that was seen, whether changing it has changed a state's hash. */
const fields = new Map<string, boolean>();
const layouts = new Map<string, Set<string>>();
const sharedNames = new Set<string>();
const unannounced = new Set<string>();
const hashes = { compared: 0, wrong: 0 };

function examine(simulation, hashOf) {
  const original = hashOf();
  const names = new Set();
  const nodes = simulation.graph.nodes.filter(({ shape }) => shape.fields.length > 0);
  for (const { object, shape, rank, nameLow, nameHigh } of nodes) {
    if (!shape.namer || rank === 0) continue;
    const name = `${nameLow} ${nameHigh}`;
    if (names.size === names.add(name).size) sharedNames.add(object.constructor.name);
  }
  for (const { object, shape } of nodes) {
    const type = object.constructor.name;
    layouts.set(type, (layouts.get(type) ?? new Set()).add(Object.keys(object).join()));
    for (const field of Object.keys(object)) {
      const name = `${type}.${field}`;
      if (fields.get(name) || (fields.has(name) && isExplained(name))) continue;
      const isSaved = shape.fields.includes(field);
      fields.set(name, isSaved && changes(simulation, object, field, hashOf, original));
    }
  }
}

/** Compares what the announced changes have led to with a reading of everything. */
function audit({ graph, hasher }) {
  for (const { object, shape, slots } of graph.nodes) {
    const now = shape.read(object);
    const isSame = (slot, at) => (shape.isWhole && at === 0) || contentOf(slot) === now[at];
    if (now.length !== slots.length || !slots.every(isSame))
      unannounced.add(object.constructor.name);
  }
  const fresh = new ObjectGraph(graph.roots.map(({ object }) => object));
  hashes.compared++;
  if (new StateHasher(fresh, hasher.memo).hashState().key !== hasher.hashState().key)
    hashes.wrong++;
  fresh.close();
}

function changes({ graph }, object, field, hashOf, original) {
  const checkpoint = graph.save();
  edit(object)[field] = Number(!object[field]);
  const changed = hashOf() !== original;
  graph.restore(checkpoint);
  expect(hashOf()).toBe(original);
  return changed;
}

const isExplained = (name) =>
  [NOT_STATE, NOT_IDENTITY].some((list) => isListed(list, ...name.split(".")));

/** Its requests wait in a queue, which those of few generated programs do. */
const QUEUES = {
  families: ["allocation"],
  code: [0, 1].map((n) => [
    { name: "withhold", n: 0 },
    { name: "allocate", n },
    { name: "withhold", n: 1 },
  ]),
  preset: "default",
  faults: [],
};

beforeAll(async () => {
  const { hash } = Simulation.prototype;
  const spy = vi.spyOn(Simulation.prototype, "hash").mockImplementation(function () {
    examine(this, () => hash.call(this).key);
    audit(this);
    return hash.call(this);
  });
  for (const program of [
    QUEUES,
    ...fc.sample(programs, { seed: 1, numRuns: 100, unbiased: true }),
  ]) {
    const options = { ...optionsOf(program), reduction: "states", preemptionBound: 0 };
    await survey(scenarioOf(program), options);
  }
  spy.mockRestore();
});

test("each field counts towards a state's identity, or is listed with the reason why not", () => {
  expect(fields.size).toBeGreaterThan(300);
  const ignored = [...fields].filter(([, counts]) => !counts).map(([name]) => name);
  expect(ignored.filter((name) => !isExplained(name))).toEqual([]);
});

test("every change is announced, and the hash that follows them is that of the whole state", () => {
  expect([...unannounced]).toEqual([]);
  expect(hashes.compared).toBeGreaterThan(500);
  expect(hashes.wrong).toBe(0);
});

test("no field is listed that the machine does not have", () => {
  const listed = [NOT_STATE, NOT_IDENTITY].flatMap((list) =>
    Object.entries(list).flatMap(([type, of]) => Object.keys(of).map((name) => `${type}.${name}`)),
  );
  expect(listed.filter((name) => !name.startsWith("*") && !fields.has(name))).toEqual([]);
});

test("all objects of a class have the same fields, and no two the same name", () => {
  expect([...layouts].filter(([, seen]) => seen.size > 1)).toEqual([]);
  expect([...sharedNames]).toEqual([]);
});

test("the machine has no #private field, which could not be seen", () => {
  const files = ["base", "hardware", "kernel", "hal", "machine", "explorer"].flatMap((folder) =>
    readdirSync(`server/${folder}`)
      .filter((name) => name.endsWith(".ts"))
      .map((name) => `server/${folder}/${name}`),
  );
  expect(files.filter((file) => readFileSync(file, "utf8").includes("this.#"))).toEqual([]);
});
