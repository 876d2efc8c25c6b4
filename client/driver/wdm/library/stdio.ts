// The sprintf and sscanf families. include/stdio.h has their prototypes.
import type { WdmThread } from "../context.js";
import { store } from "../driver-memory.js";
import { atAnyIrql, type Family, type WdmFunction } from "../family.js";
import { type Variadic, variadic } from "./debugging.js";
import { type Arguments, encode, formatText, inSlots } from "./format.js";
import { scanText } from "./scan.js";

type Width = 1 | 2;
/** Writes text, as one of the functions does, and gives that function's result. */
type Writer = (t: WdmThread, text: string, width: Width, ...fixed: number[]) => Promise<number>;

/** `_TRUNCATE`, as a number. */
const TRUNCATE = Number(2n ** 64n - 1n);

async function put(t: WdmThread, to: number, text: string, width: Width): Promise<void> {
  await t.write(to, encode(text, width));
}

const unbounded: Writer = async (t, text, width, buffer = 0) => {
  await put(t, buffer, `${text}\0`, width);
  return text.length;
};

const counted: Writer = async (t, text, width, buffer = 0, count = 0) => {
  if (buffer === 0 && count === 0) return text.length;
  await put(t, buffer, `${text}\0`.slice(0, count), width);
  return text.length > count ? -1 : text.length;
};

/** Text that does not fit leaves an empty string, unless `count` allows it to be cut. */
const secure: Writer = async (
  t,
  text,
  width,
  buffer = 0,
  size = 0,
  count = Number.POSITIVE_INFINITY,
) => {
  if (buffer === 0 || size === 0) return -1;
  t.check(buffer, size * width, "write");
  let kept = text.slice(0, count === TRUNCATE ? size - 1 : count);
  if (kept.length >= size) kept = "";
  await put(t, buffer, `${kept}\0`, width);
  return kept === text ? text.length : -1;
};

function failFormat(t: WdmThread, conversion: string): never {
  return t.fail("bad-format", `${t.context.inside} does not know the conversion ${conversion}.`);
}

/** `fixed` parameters come before the format, and after it either a `va_list` or the values. */
function printing(write: Writer, width: Width, fixed: number, list: boolean): WdmFunction {
  return atAnyIrql((t, ...all: Variadic) => {
    const [format, ...values] = all.slice(fixed);
    const args: Arguments = list ? inSlots(t, Number(values[0])) : variadic(t, values);
    const text = formatText(t, t.string(Number(format), width), args, {
      wide: width === 2,
      onInvalid: (conversion) => write === secure && failFormat(t, conversion),
    });
    return write(t, text, width, ...all.slice(0, fixed).map(Number));
  });
}

function scanning(width: Width): WdmFunction {
  return atAnyIrql(async (t, input: number, format: number, ...values: Variadic) => {
    const args = variadic(t, values);
    const scan = scanText(t.string(input, width), t.string(format, width), width === 2);
    let assigned = 0;
    for (const item of scan.found) {
      const to = args.pointer();
      if (item.kind === "integer") {
        await store(t, to, item.bytes, item.value);
        if (item.counts) assigned++;
        continue;
      }
      const size = Number(args.integer(32));
      const text = item.terminated ? `${item.text}\0` : item.text;
      if (text.length > size) {
        if (size > 0) await put(t, to, "\0", item.width);
        return assigned;
      }
      await put(t, to, text, item.width);
      assigned++;
    }
    if (scan.invalid) failFormat(t, `at the start of "${scan.invalid}"`);
    return scan.ended && assigned === 0 ? -1 : assigned;
  });
}

export const STDIO: Family = {
  title: "Formatting and scanning",
  functions: {
    sprintf: printing(unbounded, 1, 1, false),
    swprintf: printing(unbounded, 2, 1, false),
    vsprintf: printing(unbounded, 1, 1, true),
    _snprintf: printing(counted, 1, 2, false),
    _snwprintf: printing(counted, 2, 2, false),
    _vsnprintf: printing(counted, 1, 2, true),
    _vsnwprintf: printing(counted, 2, 2, true),
    sprintf_s: printing(secure, 1, 2, false),
    swprintf_s: printing(secure, 2, 2, false),
    vsprintf_s: printing(secure, 1, 2, true),
    vswprintf_s: printing(secure, 2, 2, true),
    _snprintf_s: printing(secure, 1, 3, false),
    _snwprintf_s: printing(secure, 2, 3, false),
    _vsnprintf_s: printing(secure, 1, 3, true),
    _vsnwprintf_s: printing(secure, 2, 3, true),
    sscanf_s: scanning(1),
    swscanf_s: scanning(2),
  },
};
