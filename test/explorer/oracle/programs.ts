// Generates small programs, each as C for dmad and as a `Machine` for the oracle.
import fc from "fast-check";
import type { Machine } from "./interpreter.js";
import * as k from "./kernel.js";
import {
  braces,
  type Code,
  differs,
  discard,
  equals,
  sequence,
  variable,
  when,
} from "./language.js";
import {
  ACCESSES,
  defer,
  FAMILIES,
  locked,
  report,
  STRUCTURES,
  tick,
  WAITS,
} from "./statements.js";

/** A statement. Only its name is needed. */
export interface Statement {
  name: string;
  /** Which of the program's two places is `x`. */
  place?: number;
  inner?: string;
  pause?: string;
  count?: number;
  /** It runs only if `last` is 0, or only if it is not. */
  guard?: "" | "zero" | "other";
}

export interface Program {
  places: string[];
  threads: Statement[][];
  /** The address of `last` is taken, so it is on the stack and not in a register. */
  lastIsInMemory?: boolean;
  /** How the threads enter the driver. */
  entry?: "request" | "run";
  /** The bodies of the routines that can run: `Deferred`, `Expired`, `Tick`, `Interrupted`, `Granted`. */
  routines?: Record<string, Statement>;
}

const IN_ROUTINES = { locked, defer, setEvent: () => k.setEvent };
const STATEMENTS = Object.assign({}, ACCESSES, IN_ROUTINES, ...Object.values(FAMILIES));
const ROUTINE_OF = {
  dpcs: "Deferred",
  timers: "Expired",
  ticks: "Tick",
  interrupts: "Interrupted",
  adapter: "Granted",
};

const namesIn = (statements: object) => fc.constantFrom(...Object.keys(statements));
const statementOf = (name: fc.Arbitrary<string>, guards = [""]) =>
  fc.record({
    name,
    place: fc.constantFrom(0, 0, 1),
    inner: namesIn(ACCESSES),
    pause: namesIn(k.PAUSES),
    count: fc.integer({ min: 1, max: 6 }),
    guard: fc.constantFrom(...guards),
  });

/** What a routine can do at its IRQL. None queues itself, so that every program has few states. */
function routineOf(routine: string, families: string[]) {
  const has = (family: string) => families.includes(family);
  const isIsr = routine === "Interrupted";
  const more = [
    ...(has("structures") ? Object.keys(STRUCTURES) : []),
    ...(has("assertions") ? ["assertZero"] : []),
    ...(has("registers") ? ["readThenWrite"] : []),
    ...(has("spinLocks") && !isIsr ? ["locked"] : []),
    ...(has("events") && !isIsr ? ["setEvent"] : []),
    ...(has("dpcs") && routine !== "Deferred" && routine !== "Tick" ? ["defer"] : []),
  ];
  return statementOf(
    fc.oneof(namesIn(ACCESSES), ...(more.length ? [fc.constantFrom(...more)] : [])),
  );
}

function placesFor(families: string[]) {
  if (families.includes("commonBuffer")) return fc.constantFrom(["data", "done"], ["done", "data"]);
  const names = fc.constantFrom("plain0", "plain1", "plain0", "plain1", ...Object.keys(k.PLACES));
  return fc.uniqueArray(names, { minLength: 2, maxLength: 2 });
}

function programsOf(families: string[]): fc.Arbitrary<Program> {
  const special = fc.oneof(...families.map((family) => namesIn(FAMILIES[family])));
  const anyStatement = statementOf(fc.oneof(special, namesIn(ACCESSES)), [
    "",
    "",
    "",
    "zero",
    "other",
  ]);
  const thread = (most: number) =>
    fc
      .tuple(
        statementOf(special),
        fc.array(anyStatement, { maxLength: most - 1 }),
        fc.nat(most - 1),
      )
      .map(([one, others, at]) => others.toSpliced(at, 0, one));
  const routines = families.flatMap((family) => ROUTINE_OF[family] ?? []);
  const threads = fc.oneof(
    { weight: 5, arbitrary: fc.tuple(thread(3), thread(2)) },
    routines.length > 0 ? fc.tuple(thread(3)) : fc.tuple(thread(2), thread(1), thread(1)),
  );
  return fc.record({
    places: placesFor(families),
    entry: fc.constantFrom("request", "request", "request", "run"),
    lastIsInMemory: fc.constantFrom(false, false, true),
    threads: fc.tuple(threads, fc.nat(4)).map(([all, dice]) => (dice ? withWakers(all) : all)),
    routines: fc.record(
      Object.fromEntries(routines.map((name) => [name, routineOf(name, families)])),
    ),
  });
}

/** Has the next thread begin with what ends a thread's wait. Left to chance, most waits would hang. */
function withWakers(threads: Statement[][]): Statement[][] {
  return threads.map((own, index) => {
    const waiter = threads.at(index - 1);
    const spin = waiter.find(({ name }) => name in WAITS);
    const wakers = [
      ...(spin ? [{ name: "write", place: spin.place }] : []),
      ...(waiter.some(({ name }) => name === "wait" || name === "pollEvent")
        ? [{ name: "set" }]
        : []),
    ];
    const firstWait = own.findIndex(({ name }) => /^(spin|wait$|pollEvent)/.test(name));
    return own.toSpliced(firstWait < 0 ? own.length : firstWait, 0, ...wakers);
  });
}

export const programs = fc
  .uniqueArray(fc.oneof({ weight: 5, arbitrary: namesIn(FAMILIES) }, fc.constant("waits")), {
    minLength: 1,
    maxLength: 2,
  })
  // They would share the one timer.
  .filter((families) => !(families.includes("timers") && families.includes("ticks")))
  .chain(programsOf);

/** The body of each function of a program, by its name. */
function functionsOf({ places, threads, routines = {} }: Program): Record<string, Code> {
  let serial = 0;
  function build(statement: Statement, thread: number): Code {
    const { name, place = 0, inner = "add", pause = "nothing", count = 3, guard } = statement;
    const [x, y] = [place, 1 - place].map((index) => k.PLACES[places[index]]);
    const parts = {
      x,
      y,
      count,
      thread,
      value: thread + 1,
      pause: k.PAUSES[pause],
      serial: serial++,
    };
    const body = STATEMENTS[name]({ ...parts, inner: ACCESSES[inner](parts) });
    return guard ? when((guard === "zero" ? equals : differs)(variable("last"), 0), body) : body;
  }

  const functions = {};
  for (const [thread, statements] of threads.entries()) {
    const body = statements.map((statement) => build(statement, thread));
    if (thread === 0 && routines.Tick) {
      body.unshift(discard(k.startTicking));
      body.push(discard(k.cancelTimer), k.flushDpcs(thread));
    }
    functions[`Thread${thread}`] = sequence(...body, report(thread));
  }
  for (const [name, statement] of Object.entries(routines)) {
    const body = build(statement, threads.length);
    if (name === "Tick") functions[name] = tick(Math.min(statement.count ?? 3, 4), body);
    else if (name !== "Interrupted") functions[name] = body;
    else if (statement.count % 2) functions[name] = sequence(body, k.acknowledge);
    else functions[name] = sequence(k.acknowledge, body);
  }
  return functions;
}

export function machineOf(program: Program): Machine {
  const routines = Object.entries(functionsOf(program)).map(([name, { steps }]) => [
    name,
    k.called(name, steps),
  ]);
  return {
    threads: program.threads.map((_, thread) => `Thread${thread}`),
    routines: Object.fromEntries(routines),
    events: k.EVENTS,
  };
}

/** C to follow prelude.h. `SetUp` makes this program's routines the ones that run. */
export function sourceOf(program: Program, prefix = ""): string {
  const define = (name: string, body: string) => `VOID ${prefix}${name}(VOID) ${braces(body)}\n`;
  const functions = Object.entries(functionsOf(program));
  const setUp = Object.keys(program.routines ?? {}).map((name) => `On${name} = ${prefix}${name};`);
  return [
    ...functions.map(([name, { c }]) => define(name, `${localsOf(c, program)}${c}`)),
    define("SetUp", ["AllocateBlock();", ...setUp].join("\n")),
  ].join("");
}

const LOCALS = {
  last: "LONG last = 0;",
  turn: "LONG turn;",
  irql: "KIRQL irql;",
  pair: "PAIR pair;",
  block: "PLONG block;",
};

function localsOf(c: string, { lastIsInMemory }: Program): string {
  const used = Object.keys(LOCALS).filter((name) => new RegExp(`\\b${name}\\b`).test(c));
  const escaping = lastIsInMemory && used.includes("last") ? ["Store(&last, 0);"] : [];
  return [...used.map((name) => LOCALS[name]), ...escaping, ""].join("\n");
}
