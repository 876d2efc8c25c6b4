// A model's state as bytes. The search compares those bytes, so equal states must give equal ones:
// this is JSON with sorted keys. What JSON would silently lose is refused.

/** A bigint is written as an object with this one key. */
const BIGINT = "$bigint";

type Members = Record<string, unknown>;

const encoder = new TextEncoder();
const decoder = new TextDecoder();

export function encodeState(state: object): Uint8Array {
  return encoder.encode(write(state, "state"));
}

/**
 * A decoded state, which can tell whether a model has changed it. Most register accesses change
 * nothing, and the next one can then use the same objects without decoding them again.
 */
export class DecodedState<State> {
  readonly state: State;
  /** Each object or array in the state, with the keys and values that it was decoded with. */
  private readonly members: [object: Members, keys: string[], values: unknown[]][] = [];

  constructor(readonly bytes: Uint8Array) {
    this.state = this.revive(JSON.parse(decoder.decode(bytes))) as State;
  }

  /** An object that was replaced by an equal one counts as changed: it may be a model's constant. */
  get isUnchanged(): boolean {
    for (const [object, keys, values] of this.members) {
      if (Array.isArray(object) && object.length !== keys.length) return false;
      let at = 0;
      for (const key in object) if (key !== keys[at] || object[key] !== values[at++]) return false;
      if (at !== keys.length) return false;
    }
    return true;
  }

  private revive(value: unknown): unknown {
    if (typeof value !== "object" || value === null) return value;
    const object = value as Members;
    if (BIGINT in object) return BigInt(object[BIGINT] as string);
    const keys = Object.keys(object);
    for (const key of keys) object[key] = this.revive(object[key]);
    this.members.push([object, keys, Object.values(object)]);
    return object;
  }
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

function isPlain(value: unknown): value is Members {
  return typeof value === "object" && Object.getPrototypeOf(value)?.constructor?.name === "Object";
}
