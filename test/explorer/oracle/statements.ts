// The statements of the generated programs, by family.
import * as k from "./kernel.js";
import {
  and,
  assertion,
  assign,
  below,
  type Code,
  code,
  compareExchange,
  constant,
  consume,
  differs,
  discard,
  equals,
  exchange,
  increment,
  loop,
  type Place,
  plus,
  sequence,
  variable,
  when,
} from "./language.js";

/** What a statement is made from. Each takes what it needs. */
export interface Parts {
  x: Place;
  /** The program's other place. */
  y: Place;
  /** A small number, not 0, that only this function writes. */
  value: number;
  /** From 1 to 6. */
  count: number;
  pause: Code;
  /** One of the `ACCESSES`. */
  inner: Code;
  /** The number of the statement in the program, and of its thread. */
  serial: number;
  thread: number;
}
type Statements = Record<string, (parts: Parts) => Code>;

const last = variable("last");
const turn = variable("turn");
const keep = (value: Code) => assign("last", value);
const isZero = (place: Place) => equals(place.read, 0);
const write = ({ x, value }: Parts) => x.write(constant(value));
/** A register takes no interlocked call. */
const orWrite = (make: (parts: Parts) => Code) => (parts: Parts) =>
  parts.x.address ? keep(make(parts)) : write(parts);

/** They never wait, so any routine may have them. */
export const ACCESSES: Statements = {
  read: ({ x }) => keep(x.read),
  write,
  add: ({ x }) => x.write(plus(x.read, 1)),
  copy: ({ x, y }) => x.write(plus(y.read, 1)),
  publish: ({ x }) => x.write(plus(last, 2)),
  blink: (parts) => sequence(write(parts), parts.x.write(constant(0))),
  testAndSet: (parts) => when(isZero(parts.x), write(parts), keep(constant(5))),
  increment: orWrite(({ x }) => increment(x)),
  compareExchange: orWrite(({ x, value }) => compareExchange(x, value)),
};

/** A store to a bit-field reads and writes the whole unit. */
const setBits = (field: string, own: string, other: string) => (parts: Parts) =>
  code(
    `Bits.${field} = ${parts.value};`,
    (cells, task) => (task.value = cells[other]),
    (cells, task) => {
      Object.assign(cells, { [own]: parts.value, [other]: task.value });
      task.value = 0;
    },
  );

/** A structure is copied in 8-byte words, from the lowest. */
export const STRUCTURES: Statements = {
  storePair: ({ value }) =>
    code(
      `pair.A = pair.B = ${value};\nPair = pair;`,
      (cells) => (cells.pairA = value),
      (cells) => (cells.pairB = value),
    ),
  loadPair: () =>
    code(
      "pair = Pair;\nlast = (LONG)(pair.A + 16 * pair.B);",
      (cells, task) => (task.last = cells.pairA),
      (cells, task) => (task.last += 16 * cells.pairB),
    ),
  clearPair: () =>
    code(
      "RtlZeroMemory(&Pair, sizeof Pair);",
      (cells) => (cells.pairA = 0),
      (cells) => (cells.pairB = 0),
    ),
  storeHalf: ({ value }) => code(`Pair.B = ${value};`, (cells) => (cells.pairB = value)),
  setLow: setBits("Low", "low", "high"),
  setHigh: setBits("High", "high", "low"),
};

/** An optimiser may read a plain variable once for a whole loop with no call, so that is an error. */
const POLLABLE = ["flag", "done", "data", "scratch"];
const until = (place: Place, ...body: Code[]) =>
  POLLABLE.includes(place.cell) || /\b(Ke|Yield)/.test(sequence(...body).c)
    ? loop(isZero(place), ...body)
    : loop(isZero(place), ...body, k.PAUSES.barrier);

const retry = ({ x, count, pause }: Parts) =>
  sequence(
    assign("turn", constant(0)),
    loop(and(below(turn, count), isZero(x)), pause, assign("turn", plus(turn, 1))),
  );

/** They go on until another task has written `x`. */
export const WAITS: Statements = {
  spin: ({ x, pause }) => until(x, pause),
  spinAndRead: ({ x, y, pause }) => until(x, keep(y.read), pause),
  spinAndWrite: (parts) => until(parts.x, write({ ...parts, x: parts.y }), parts.pause),
  // A loop that keeps changing its device is run up to the step limit, which takes too long here.
  spinAndBlink: (parts) =>
    until(parts.x, (parts.y.cell === "scratch" ? write : ACCESSES.blink)({ ...parts, x: parts.y })),
  spinUnderLock: ({ x, pause }) =>
    sequence(keep(constant(0)), loop(equals(last, 0), k.underLock(keep(x.read)), pause)),
  retryAndCount: (parts) => sequence(retry(parts), keep(turn)),
  retryOrGiveUp: (parts) => sequence(retry(parts), when(equals(turn, parts.count), parts.inner)),
};

const unlock = k.BUSY.write(constant(0));

/** Locks that the driver makes itself. */
const OWN_LOCKS: Statements = {
  exchangeLock: ({ pause, inner }) =>
    sequence(loop(exchange(k.BUSY, 1), pause), inner, discard(exchange(k.BUSY, 0))),
  compareLock: ({ pause, inner }) =>
    sequence(loop(compareExchange(k.BUSY, 1), pause), inner, unlock),
  testFirstLock: ({ pause, inner }) =>
    sequence(loop(exchange(k.BUSY, 1), loop(k.BUSY.read, pause)), inner, unlock),
  // Two tasks can both get in.
  brokenLock: ({ pause, inner }) =>
    sequence(loop(k.BUSY.read, pause), k.BUSY.write(constant(1)), inner, unlock),
  tryLock: ({ inner }) => when(equals(compareExchange(k.BUSY, 1), 0), inner, unlock),
};

const between = (before: Code, after: Code) => (parts: Parts) =>
  sequence(before, parts.inner, after);

export const locked = ({ inner }: Parts) => k.underLock(inner);
export const defer = () => discard(k.queueDpc);

/** What threads can do besides `ACCESSES`. */
export const FAMILIES: Record<string, Statements> = {
  assertions: {
    assertZero: ({ x, serial }) => assertion(`assertion ${serial}`, isZero(x)),
    assertLast: ({ count, serial }) => assertion(`assertion ${serial}`, differs(last, count)),
  },
  structures: STRUCTURES,
  pool: {
    use: () => k.withBlock("read", k.useBlock),
    useUnderLock: () => k.underLock(k.withBlock("read", k.useBlock)),
    free: () => k.withBlock("take", k.freeBlock),
    freeUnderLock: () => k.underLock(k.withBlock("take", k.freeBlock)),
    freeAndForget: () => k.withBlock("read", sequence(k.freeBlock, k.forgetBlock)),
  },
  waits: WAITS,
  ownLocks: OWN_LOCKS,
  spinLocks: { locked, lockedTwice: (parts) => sequence(locked(parts), locked(parts)) },
  events: {
    set: () => k.setEvent,
    writeAndSet: (parts) => sequence(write(parts), k.setEvent),
    clear: () => k.clearEvent,
    wait: () => k.wait,
    waitBriefly: () => keep(k.waitTimesOut),
    pollEvent: () => loop(k.waitTimesOut),
  },
  dpcs: {
    queue: () => keep(k.queueDpc),
    remove: () => keep(k.removeDpc),
    flush: ({ thread }) => k.flushDpcs(thread),
    queueTwice: between(defer(), defer()),
    queueAndFlush: (parts) => between(defer(), k.flushDpcs(parts.thread))(parts),
  },
  timers: {
    setTimer: () => keep(k.setTimer),
    cancelTimer: () => keep(k.cancelTimer),
    setAndCancel: between(discard(k.setTimer), keep(k.cancelTimer)),
    cancelAndFlush: ({ thread }) => sequence(keep(k.cancelTimer), k.flushDpcs(thread)),
  },
  // The first thread keeps a periodic timer going for as long as it runs.
  ticks: {
    readTicks: () => keep(k.TICKS.read),
    resetTicks: () => k.TICKS.write(constant(0)),
    awaitTick: ({ pause }) => until(k.TICKS, pause),
  },
  interrupts: {
    raise: () => k.COMMANDS.raise,
    raiseAndAccess: between(k.COMMANDS.raise, k.otherRegisterWrite),
    synchronize: ({ inner }) => k.underInterruptLock(inner),
    raiseAndSynchronize: ({ inner }) => sequence(k.COMMANDS.raise, k.underInterruptLock(inner)),
  },
  registers: {
    readThenWrite: between(k.otherRegisterRead, k.otherRegisterWrite),
    writeThenRead: between(k.otherRegisterWrite, k.otherRegisterRead),
    ready: () => k.COMMANDS.ready,
    pollReady: ({ pause }) => sequence(k.COMMANDS.ready, until(k.PLACES.scratch, pause)),
  },
  adapter: {
    request: ({ serial }) => k.requestAdapter(serial),
    hold: ({ serial, inner }) => when(k.tryAdapter(serial), inner, k.freeAdapter),
    betweenCalls: between(k.otherDmaCall, k.otherDmaCall),
  },
  commonBuffer: {
    look: () => k.COMMANDS.look,
    lookNow: () => k.COMMANDS.lookNow,
    fill: () => k.COMMANDS.fill,
    lookAndWrite: (parts) =>
      sequence(k.COMMANDS.look, write(parts), write({ ...parts, x: parts.y })),
    fillAndPoll: ({ x, y, pause }) => sequence(k.COMMANDS.fill, until(x, pause), keep(y.read)),
  },
};

/** A watchdog: it counts ticks up to `count`, and acts on the last of them. */
export const tick = (count: number, action: Code) =>
  k.underTickLock(
    sequence(
      assign("turn", k.TICKS.read),
      when(below(turn, count), k.TICKS.write(plus(turn, 1)), when(equals(turn, count - 1), action)),
    ),
  );

/** Only this thread writes its place in `Out`. */
export const report = (thread: number) =>
  consume(`Out[${thread}] = last;`, last, (value, cells) => (cells[`out${thread}`] = value), true);
