// printf in Windows' dialect, and WPP's additions to it.
import { STATUS_NAMES, UNICODE_STRING } from "../../../../gen/wdm/layouts.js";
import type { KernelMemory } from "../../runtime/index.js";
import { formatGuid } from "../fields.js";

/** The arguments after a format. Each call takes the next. */
export interface Arguments {
  integer(bits: 32 | 64): bigint;
  pointer(): number;
  double(): number;
}

export interface Dialect {
  /** The format is wide, so `%s` and `%c` are too. */
  readonly wide?: boolean;
  /** Given for a WPP message: what `%!FUNC!` and the like stand for. */
  readonly wpp?: Readonly<Record<string, string>>;
  /** Called for each conversion of wide text, whose tables are pageable. */
  onUnicode?(conversion: string): void;
  /** Called for what Windows does not know. If it returns, that is printed as it stands. */
  onInvalid?(conversion: string): void;
}

/** Those of a variadic call. Past their end a number is 0, and a pointer calls `missing`. */
export function listed(values: readonly (number | bigint)[], missing: () => never): Arguments {
  let at = 0;
  const next = (): number | bigint => values[at++] ?? 0;
  const integer = (bits: number): bigint => {
    const value = next();
    if (typeof value === "bigint") return BigInt.asUintN(bits, value);
    return BigInt.asUintN(bits, Number.isInteger(value) ? BigInt(value) : 0n);
  };
  const pointer = (): number => (at < values.length ? Number(next()) : missing());
  return { integer, pointer, double: () => Number(next()) };
}

/** Those of a `va_list`. */
export function inSlots(memory: KernelMemory, list: number): Arguments {
  let at = 0;
  const next = (): number => list + 8 * at++;
  return {
    integer: (bits) => (bits === 64 ? memory.u64(next()) : BigInt(memory.u32(next()))),
    pointer: () => memory.pointer(next()),
    double: () => Buffer.from(memory.bytes(next(), 8)).readDoubleLE(),
  };
}

const CONVERSION =
  /%(?:!(\w+)!|([-+ #0]*)(\*|\d*)(?:\.(\*|\d*))?(I64|I32|I|ll|hh|[hlwzjtL])?(.?))/gs;
/** A wild width must not exhaust the host's memory. */
const MAX_WIDTH = 1 << 16;
const INTEGER_BITS: Readonly<Record<string, number>> = {
  hh: 8,
  h: 16,
  ll: 64,
  I64: 64,
  I: 64,
  z: 64,
  j: 64,
  t: 64,
};

interface Field {
  readonly flags: string;
  readonly width: number;
  readonly precision: number | undefined;
  readonly size: string;
  readonly type: string;
}

export function formatText(
  memory: KernelMemory,
  format: string,
  args: Arguments,
  dialect: Dialect = {},
): string {
  const count = (text: string): number =>
    text === "*" ? Number(BigInt.asIntN(32, args.integer(32))) : Number(text);
  return format.replace(CONVERSION, (whole, name, flags, widthText, digits, size = "", type) => {
    let text: string | undefined;
    if (name !== undefined) {
      text = dialect.wpp && (dialect.wpp[name.toUpperCase()] ?? wppValue(memory, name, args));
    } else {
      const width = count(widthText);
      const precision = digits === undefined ? -1 : Math.min(count(digits), MAX_WIDTH);
      const field: Field = {
        flags: width < 0 ? `${flags}-` : flags,
        width: Math.min(Math.abs(width), MAX_WIDTH),
        precision: precision < 0 ? undefined : precision,
        size,
        type,
      };
      text = convert(memory, field, args, dialect);
    }
    if (text === undefined) dialect.onInvalid?.(whole);
    return text ?? whole;
  });
}

function convert(
  memory: KernelMemory,
  field: Field,
  args: Arguments,
  dialect: Dialect,
): string | undefined {
  const { type, size, precision } = field;
  if (type === "") return undefined;
  if (type === "%") return "%";
  if ("diuoxX".includes(type)) return integerText(field, args);
  if (type === "p") return pad(field, "", digitsOf(args.integer(64), 16));
  if ("feEgG".includes(type)) return floatText(field, args.double());
  if (!"cCsSZ".includes(type)) return undefined;

  const byDefault = type !== "Z" && "cs".includes(type) === (dialect.wide ?? false);
  const width = size === "l" || size === "w" || (size !== "h" && byDefault) ? 2 : 1;
  if (width === 2) dialect.onUnicode?.(`%${size}${type}`);
  if (type === "c" || type === "C")
    return pad(field, "", String.fromCharCode(Number(BigInt.asUintN(8 * width, args.integer(32)))));
  const address = args.pointer();
  let text: string | undefined;
  if (address !== 0)
    text =
      type === "Z" ? countedText(memory, address, width) : memory.string(address, width, precision);
  return pad(field, "", (text ?? "(null)").slice(0, precision));
}

/** The text of a STRING or a UNICODE_STRING, unless it has no buffer. */
export function countedText(
  memory: KernelMemory,
  address: number,
  width: 1 | 2,
): string | undefined {
  const buffer = memory.pointer(address + UNICODE_STRING.Buffer.offset);
  if (buffer === 0) return undefined;
  const bytes = memory.bytes(buffer, memory.u16(address + UNICODE_STRING.Length.offset));
  return Buffer.from(bytes).toString(width === 2 ? "utf16le" : "latin1");
}

export function encode(text: string, width: 1 | 2): Uint8Array {
  if (width === 2) return Buffer.from(text, "utf16le");
  return Buffer.from(text.replace(/[\u0100-\uffff]/g, "?"), "latin1");
}

function integerText(field: Field, args: Arguments): string {
  const { flags, type, precision } = field;
  const bits = INTEGER_BITS[field.size] ?? 32;
  const signed = type === "d" || type === "i";
  const raw = args.integer(bits === 64 ? 64 : 32);
  const value = signed ? BigInt.asIntN(bits, raw) : BigInt.asUintN(bits, raw);
  const radix = type === "o" ? 8 : type === "x" || type === "X" ? 16 : 10;
  let digits = value === 0n ? "" : (value < 0n ? -value : value).toString(radix);
  digits = (type === "X" ? digits.toUpperCase() : digits).padStart(precision ?? 1, "0");
  let prefix = signed ? signOf(flags, value < 0n) : "";
  if (flags.includes("#") && radix === 16 && value !== 0n) prefix = `0${type}`;
  if (flags.includes("#") && radix === 8 && !digits.startsWith("0")) prefix = "0";
  return pad(field, prefix, digits, precision === undefined);
}

function floatText(field: Field, value: number): string {
  const { type } = field;
  const precision = Math.min(field.precision ?? 6, 90);
  const size = Math.abs(value);
  let text = type === "f" ? size.toFixed(precision) : size.toExponential(precision);
  if (type === "g" || type === "G") {
    const significant = Math.max(precision, 1);
    text = size.toExponential(significant - 1);
    const exponent = Number(text.split("e")[1]);
    if (exponent >= -4 && exponent < significant) text = size.toFixed(significant - 1 - exponent);
    text = text.replace(/(\.\d*?[1-9])0*(?=e|$)|\.0*(?=e|$)/, "$1");
  }
  text = text.replace(/(?<=e[-+])\d+/, (exponent) => exponent.padStart(3, "0"));
  return pad(field, signOf(field.flags, value < 0), type < "a" ? text.toUpperCase() : text);
}

function signOf(flags: string, negative: boolean): string {
  return negative ? "-" : flags.includes("+") ? "+" : flags.includes(" ") ? " " : "";
}

function pad({ flags, width }: Field, prefix: string, body: string, zeros = true): string {
  if (flags.includes("-")) return (prefix + body).padEnd(width);
  if (zeros && flags.includes("0")) return prefix + body.padStart(width - prefix.length, "0");
  return (prefix + body).padStart(width);
}

function digitsOf(value: bigint | number, count: number): string {
  return value.toString(16).toUpperCase().padStart(count, "0");
}

/** Such as `{00000000-0000-0000-C000-000000000046}`. */
export function bracedGuid(bytes: Uint8Array): string {
  return `{${formatGuid(bytes).toUpperCase()}}`;
}

/** A type that the driver defines for WPP is nearly always an enumeration, so it shows as a number. */
function wppValue(memory: KernelMemory, name: string, args: Arguments): string {
  switch (name.toUpperCase()) {
    case "STATUS": {
      const status = Number(args.integer(32));
      const known = STATUS_NAMES.get(status);
      return `0x${digitsOf(status, 8)}${known ? `(${known})` : ""}`;
    }
    case "HRESULT":
      return `0x${digitsOf(args.integer(32), 8)}`;
    case "BOOL":
      return args.integer(32) ? "true" : "false";
    case "BOOLEAN":
      return args.integer(32) & 0xffn ? "TRUE" : "FALSE";
    case "GUID": {
      const address = args.pointer();
      return address ? bracedGuid(memory.bytes(address, 16)) : "(null)";
    }
    default:
      return String(args.integer(32));
  }
}
