// Drives the module with no runtime, to see the bytes that a suspended thread leaves.
import { describe, expect, test } from "vitest";
import { IMPORT_BASE, Slot, SUSPEND_BYTES } from "../../client/driver/compiler/program.js";
import { compileFixture, lineOf } from "./c-support.js";

const program = await compileFixture("live.c");
const start = Slot.COUNTERS + 8 * (program.functions.length + program.locations.length);
const WAIT = IMPORT_BASE + 16 * program.imports.indexOf("Wait");

let resuming = false;
let suspended = false;
function suspend() {
  suspended = !resuming;
  if (resuming) wasm.stopResuming();
  else {
    words[Slot.SAVED / 4] = start;
    wasm.startSuspending(Slot.SAVED);
  }
  resuming = false;
}
const nothing = () => 0;
const runtime = {
  ...{ load: nothing, store: nothing, update: nothing, enter: nothing, leave: nothing },
  ...{ alloca: nothing, catches: nothing, trap: nothing, spin: suspend },
  call(address: number) {
    if (address === WAIT) suspend();
    else words[Slot.RESULT / 4] = words[Slot.ARGUMENTS / 4];
  },
};
// biome-ignore lint/suspicious/noExplicitAny: Node's types leave WebAssembly out.
const { WebAssembly } = globalThis as Record<string, any>;
const wasm = new WebAssembly.Instance(new WebAssembly.Module(program.wasm), { runtime }).exports;
const words = new Int32Array(wasm.memory.buffer);
words[Slot.SAVED / 4 + 1] = start + SUSPEND_BYTES;

/** What the function returned, or what it saved and a way to go on from there. */
function enter(index: number) {
  words[Slot.BUDGET / 4] = 10;
  wasm.invoke(index, -1);
  if (!suspended) return words[Slot.RESULT / 4];
  wasm.stopSuspending();
  const saved = words.slice(start / 4, words[Slot.SAVED / 4] / 4);
  const resume = (result = 1) => {
    words.set(saved, start / 4);
    words[Slot.SAVED / 4] = start + saved.byteLength;
    words[Slot.RESULT / 4] = result;
    resuming = true;
    wasm.startResuming(Slot.SAVED);
    return enter(index);
  };
  return { saved, resume };
}

function call(name: string, ...args: number[]) {
  suspended = false;
  words.set(
    args.flatMap((arg) => [arg, 0]),
    Slot.ARGUMENTS / 4,
  );
  return enter(program.functions.findIndex((each) => each.name === name));
}

describe("a suspended thread saves only what is live", () => {
  test("a counter that feeds only itself is dead, and one that is returned is live", () => {
    const dead = call("DeadCounter");
    expect(dead.resume().resume().saved).toEqual(dead.saved);
    const live = call("LiveCounter");
    expect(live.resume().saved).not.toEqual(live.saved);
    expect(live.resume().resume().resume(0)).toBe(2);
  });

  test("a result that has been used up is dead", () => {
    expect(call("UsedUp", 1).saved).toEqual(call("UsedUp", 2).saved);
  });

  test("in every frame, and it resumes any number of times", () => {
    const [first, second] = [call("Nested", 1, 2), call("Nested", 1, 3)];
    expect(call("Nested", 9, 2).saved).toEqual(first.saved);
    expect([first.resume(10), second.resume(20), first.resume(30)]).toEqual([212, 323, 232]);
  });

  test("what only an __except block needs is live", () => {
    expect(call("LiveInHandler", 1).saved).not.toEqual(call("LiveInHandler", 2).saved);
  });

  test("a loop that uses up its budget is suspended, and goes on", () => {
    let state = call("Spin", 0);
    let suspensions = 0;
    for (; typeof state !== "number"; suspensions++) state = state.resume();
    expect([state, suspensions]).toEqual([50, 4]);
  });
});

test("a site is in a loop if it lies on a cycle", () => {
  const inLoop = (comment: string) => {
    const line = lineOf("live.c", comment);
    const here = program.sites.filter(({ location }) => program.locations[location].line === line);
    return [...new Set(here.map((site) => site.inLoop))];
  };
  const places = ["before", "condition", "on the way out", "body", "jumped back to"];
  expect(places.map(inLoop)).toEqual([[false], [true], [false], [true], [false]]);
});
