// Suspends a thread by returning from its C functions, and resumes it by entering them again.
//
// An import suspends its thread by calling `startSuspending`. Each function then appends its
// frame to a buffer and returns, innermost first:
//
//   the import   its address operand (8 bytes), and the complement of its place in SUSPENDING (4)
//   each frame   the locals that are live after its site (8 each), and the site (4)
//
// Nothing else is saved, so two threads that will behave alike leave the same bytes, and the search
// can compare them. To resume, the runtime puts the bytes back, calls `startResuming` and
// `invoke`, and gets the same call of the import again, in which it calls `stopResuming`.
//
// A function does not know which of its locals are live where. It copies all of them to or from the
// memory at `spilled`, and the helpers here pick from those by a table. `liveSets` points to an
// address for each site, at which lie the index of its function, a count, and that many offsets
// into `spilled`. `cursor` points to the buffer's position and limit.
import { type Code, get, i32, i64, Op, op, op32, set, ValueType, when } from "./code.js";
import {
  call,
  callFunction,
  getGlobal,
  type HelperBody,
  SUSPENDING,
  type Suspending,
  setGlobal,
} from "./symbols.js";

enum Mode {
  RUNNING,
  SUSPENDING,
  RESUMING,
}

const modeIs = (mode: Mode): Code => op32("eq", getGlobal("mode"), i32(mode));
const plus = (value: Code, amount: number): Code => op32("add", value, i32(amount));

export const IS_RESUMING: Code = modeIs(Mode.RESUMING);

/** The address at which a function leaves or finds its `n`th local. */
export const spillAddress = (n: number): Code => plus(getGlobal("spilled"), 8 * n);

/** The table at `liveSets`, for functions in order. Each gives the live locals of each of its sites. */
export function liveSetTable(
  functions: readonly { liveSets: readonly (readonly number[])[]; liveSetOf: readonly number[] }[],
  address: number,
): Uint8Array {
  const siteCount = functions.reduce((sum, { liveSetOf }) => sum + liveSetOf.length, 0);
  const pointers: number[] = [];
  const sets: number[] = [];
  functions.forEach(({ liveSets, liveSetOf }, index) => {
    const addresses = liveSets.map((locals) => {
      const at = address + 4 * (siteCount + sets.length);
      sets.push(index, locals.length);
      for (const local of locals) sets.push(8 * local);
      return at;
    });
    for (const set of liveSetOf) pointers.push(addresses[set] as number);
  });
  const words = pointers.concat(sets);
  const table = new DataView(new ArrayBuffer(4 * words.length));
  words.forEach((word, i) => {
    table.setUint32(4 * i, word, true);
  });
  return new Uint8Array(table.buffer);
}

function importCaller(name: Suspending): HelperBody {
  const [address, site] = [get(0), get(1)];
  const high = op("shr_u", address, i64(32));
  return {
    code: [
      call(name, op32("wrap_i64", address), op32("wrap_i64", high), site),
      when(
        modeIs(Mode.SUSPENDING),
        op("store", call("$push", i32(8)), address),
        op32("store", call("$push", i32(4)), i32(~SUSPENDING.indexOf(name))),
        [i32(1), Op.RETURN],
      ),
      i32(0),
    ],
  };
}

// The locals of `$saveFrame` and `$resume`, after their parameter.
const [SAVED_SITE, LIVE_SET, LEFT, VALUES] = [1, 2, 3, 4];
const FRAME_LOCALS = Array<number>(4).fill(ValueType.i32);

/** Takes room in the buffer for a site's live locals, and copies each between there and `spilled`. */
function forEachLive(
  site: Code,
  take: "$push" | "$pop",
  copy: (saved: Code, spilled: Code) => Code,
): Code {
  const times = (value: Code, size: number): Code => op32("mul", value, i32(size));
  const offset = op32("load", plus(op32("add", get(LIVE_SET), times(get(LEFT), 4)), 8));
  return [
    set(LIVE_SET, op32("load", op32("add", getGlobal("liveSets"), times(site, 4)))),
    set(LEFT, op32("load", plus(get(LIVE_SET), 4))),
    set(VALUES, call(take, times(get(LEFT), 8))),
    Op.LOOP,
    when(
      get(LEFT),
      set(LEFT, plus(get(LEFT), -1)),
      copy(
        op32("add", get(VALUES), times(get(LEFT), 8)),
        op32("add", getGlobal("spilled"), offset),
      ),
      [Op.BR, 1],
    ),
    Op.END,
  ];
}

const POSITION = op32("load", getGlobal("cursor"));
const LIMIT = op32("load", plus(getGlobal("cursor"), 4));
const movePosition = (how: "add" | "sub"): Code =>
  op32("store", getGlobal("cursor"), op32(how, POSITION, get(0)));
const start = (mode: Mode): HelperBody => ({
  code: [setGlobal("mode", i32(mode)), setGlobal("cursor", get(0))],
});
const STOP: HelperBody = { code: setGlobal("mode", i32(Mode.RUNNING)) };

export const SUSPENSION_HELPERS = {
  $load: importCaller("load"),
  $store: importCaller("store"),
  $update: importCaller("update"),
  $call: importCaller("call"),
  $spin: importCaller("spin"),
  /** Each takes a number of bytes, and gives their address. */
  $push: {
    code: [POSITION, movePosition("add"), when(op32("gt_u", POSITION, LIMIT), Op.UNREACHABLE)],
  },
  $pop: { code: [movePosition("sub"), POSITION] },
  $saveFrame: {
    locals: FRAME_LOCALS,
    code: [
      forEachLive(get(0), "$push", (saved, spilled) => op("store", saved, op("load", spilled))),
      op32("store", call("$push", i32(4)), get(0)),
    ],
  },
  /** Enters again what a site had called: the import, or a function, which is passed its own site. */
  $resume: {
    locals: FRAME_LOCALS,
    code: [
      set(SAVED_SITE, op32("load", call("$pop", i32(4)))),
      SUSPENDING.map((name, i) =>
        when(
          op32("eq", get(SAVED_SITE), i32(~i)),
          call(`$${name}`, op("load", call("$pop", i32(8))), get(0)),
          Op.RETURN,
        ),
      ),
      forEachLive(get(SAVED_SITE), "$pop", (saved, spilled) =>
        op("store", spilled, op("load", saved)),
      ),
      callFunction(op32("load", get(LIVE_SET)), get(SAVED_SITE)),
    ],
  },
  invoke: {
    code: [
      when(IS_RESUMING, call("$resume", get(1)), Op.RETURN),
      callFunction(get(0), get(1)),
      Op.DROP,
    ],
  },
  startSuspending: start(Mode.SUSPENDING),
  stopSuspending: STOP,
  startResuming: start(Mode.RESUMING),
  stopResuming: STOP,
} satisfies Record<string, HelperBody>;
