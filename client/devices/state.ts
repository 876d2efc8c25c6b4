// A model's state as bytes. The search compares those bytes, so equal states must give equal ones:
// this is JSON with sorted keys. What JSON would silently lose is refused.

/** A bigint is written as an object with this one key. */
const BIGINT = "$bigint";

const encoder = new TextEncoder();
const decoder = new TextDecoder();

export function encodeState(state: object): Uint8Array {
  return encoder.encode(write(state, "state"));
}

export function decodeState(bytes: Uint8Array): unknown {
  return revive(JSON.parse(decoder.decode(bytes)));
}

function write(value: unknown, name: string): string {
  if (typeof value === "bigint") return `{"${BIGINT}":"${value}"}`;
  if (typeof value === "string") return JSON.stringify(value);
  if (value === null || typeof value === "boolean" || Number.isFinite(value)) return String(value);
  if (Array.isArray(value)) return `[${Array.from(value, (item) => write(item, name)).join()}]`;
  if (isPlain(value) && !(BIGINT in value)) {
    const keys = Object.keys(value).filter((key) => value[key] !== undefined);
    const members = keys.sort().map((key) => `${JSON.stringify(key)}:${write(value[key], key)}`);
    return `{${members.join()}}`;
  }
  const what = value instanceof Object ? `a ${value.constructor.name}` : String(value);
  throw new TypeError(
    `A model's state cannot hold ${what}, as "${name}" does. Use plain objects, arrays, strings, ` +
      "booleans, numbers and bigints, and keep memories in the device's storage.",
  );
}

function isPlain(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && Object.getPrototypeOf(value)?.constructor?.name === "Object";
}

function revive(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  const members = value as Record<string, unknown>;
  if (BIGINT in members) return BigInt(members[BIGINT] as string);
  for (const key of Object.keys(members)) members[key] = revive(members[key]);
  return members;
}
