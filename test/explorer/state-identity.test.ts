// What the state search takes a state to be, checked on the states of generated programs.
import { readdirSync, readFileSync } from "node:fs";
import fc from "fast-check";
import { beforeAll, expect, test, vi } from "vitest";
import { isListed, NOT_IDENTITY, NOT_STATE } from "../../server/explorer/states/fields.js";
import { Simulation } from "../../server/explorer/states/simulation.js";
import { survey } from "./generated/agreement.js";
import { optionsOf, programs, scenarioOf } from "./generated/programs.js";

/** For each "Class.field" that was seen, whether changing it has changed a state's hash. */
const fields = new Map<string, boolean>();
const layouts = new Map<string, Set<string>>();
const sharedNames = new Set<string>();

function examine(simulation, hashOf) {
  const original = hashOf();
  const names = new Set();
  const { walk } = simulation.hasher;
  const nodes = simulation.graph.watched.filter(({ shape }) => shape.fields);
  for (const { object, version } of nodes.filter((node) => node.walk === walk)) {
    if (!version.description.isNamed) continue;
    const name = `${version.description.nameLow} ${version.description.nameHigh}`;
    if (names.size === names.add(name).size) sharedNames.add(object.constructor.name);
  }
  for (const { object, shape } of nodes) {
    const type = object.constructor.name;
    layouts.set(type, (layouts.get(type) ?? new Set()).add(Object.keys(object).join()));
    for (const field of Object.keys(object)) {
      const name = `${type}.${field}`;
      if (fields.get(name) || (fields.has(name) && isExplained(name))) continue;
      fields.set(name, shape.fields.includes(field) && changes(object, field, hashOf, original));
    }
  }
}

function changes(object, field, hashOf, original) {
  const value = object[field];
  object[field] = Number(!value);
  try {
    return hashOf() !== original;
  } catch {
    // The object is named by this field.
    return true;
  } finally {
    object[field] = value;
    expect(hashOf()).toBe(original);
  }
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
    examine(this, () => {
      this.graph.invalidate();
      return hash.call(this).key;
    });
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
  // A task's id never changes, so those that hold it keep its hash.
  expect(ignored.filter((name) => !isExplained(name))).toEqual(["TaskId.hash"]);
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
