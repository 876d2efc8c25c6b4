import { ScalarType } from "@bufbuild/protobuf";
import fc from "fast-check";

// Requests are generated from their descriptors before the machine exists, so a value may be a
// function, which picks from what the daemon has said by then.

/** What the daemon has said, by field name. */
export class Heard {
  private readonly values = new Map<string, unknown[]>();

  learn(message, parent = "") {
    for (const [field, value] of Object.entries(message)) {
      if (field === "findings" || value instanceof Uint8Array || !value) continue;
      const name = Array.isArray(message) || field === "handle" ? parent : field;
      if (typeof value === "object") this.learn(value, name);
      else if (typeof value === "bigint" || (field === "thread" && typeof value === "number"))
        this.values.set(name, [
          value,
          ...(this.values.get(name) ?? []).filter((old) => old !== value),
        ]);
    }
  }

  /** 0 is the latest. */
  pick(name, age, otherwise) {
    const values = this.values.get(name) ?? [otherwise];
    return values[age % values.length];
  }

  resolve(value) {
    if (typeof value === "function") return value(this);
    if (Array.isArray(value)) return value.map((item) => this.resolve(item));
    if (typeof value !== "object" || value instanceof Uint8Array) return value;
    return Object.fromEntries(
      Object.entries(value).map(([name, item]) => [name, this.resolve(item)]),
    );
  }
}

/** `mostly(9, a, b)` gives `a` nine times for each `b`. */
export const mostly = (weight, usual, rare) =>
  fc.oneof({ weight, arbitrary: usual }, { weight: 1, arbitrary: rare });
const absent = fc.constant(undefined);
const heard = (name, otherwise = 0n) =>
  mostly(1, fc.constant(0), fc.nat(5)).map((age) => (from) => from.pick(name, age, otherwise));

const EDGES = [0, 1, 2, 3, 8, 24, 64, 65, 4095, 4096, 4097, 65_536, 2 ** 21, 2 ** 31, 2 ** 32 - 1];
const WIDE_EDGES = [
  2n ** 32n,
  2n ** 36n,
  2n ** 53n + 1n,
  2n ** 63n,
  2n ** 64n - 4096n,
  2n ** 64n - 1n,
];
const HANDLES =
  "device adapter mdl transferContext mapRegisterBase scatterGatherList domain vector cell lock event ioRequest dpc timer semaphore mutex workItem systemThread".split(
    " ",
  );
const WAITABLE = ["event", "semaphore", "mutex", "timer", "systemThread"];
const SOURCES = {
  ...Object.fromEntries(HANDLES.map((name) => [name, name])),
  originalMdl: "mdl",
  virtualAddress: "virtualAddress",
  currentVa: "virtualAddress",
  logicalAddress: "logicalAddress",
  address: "address",
};
/** Values that are likely to be accepted, so that later calls have something to work on. */
const USUAL = {
  length: [4096, 4096, 4096, 100, 8192],
  maximumLength: [65_536],
  numberOfMapRegisters: [2, 2, 1],
  numberOfElements: [2],
  sizeOfElements: [4096],
  highAddress: [2 ** 32 - 1],
  maximumAddress: [2 ** 32 - 1],
  scatterGatherLength: [4096],
  scatterGatherBufferLength: [4096],
  dmaAddressWidth: [32, 64],
  version: [1, 3, 3],
  flags: [0, 1],
  newIrql: [0, 2],
  timeoutMs: [0, 1],
  dueMs: [0, 1],
  periodMs: [0, 1],
  nth: [1, 2],
  id: [0, 1],
};

function itemOf(field) {
  const { localName: name, scalar } = field;
  if (field.message) return messageOf(field.message);
  if (field.enum)
    return mostly(
      9,
      fc.constantFrom(...field.enum.values.map(({ number }) => number)),
      fc.integer(),
    );
  if (scalar === ScalarType.BOOL) return fc.boolean();
  if (scalar === ScalarType.INT32) return mostly(3, fc.nat(1), fc.integer());
  if (scalar === ScalarType.DOUBLE) return mostly(3, fc.constantFrom(0, 0.5), fc.double());
  if (scalar === ScalarType.BYTES)
    return fc.constantFrom(0, 1, 100, 4096, 4097).map((length) => new Uint8Array(length).fill(7));
  if (scalar === ScalarType.STRING) {
    const odd = fc.oneof(
      fc.string({ unit: "binary" }),
      fc.constantFrom("__proto__", "x".repeat(300)),
    );
    return mostly(
      9,
      fc.constantFrom(...(/^(name|threads)$/.test(name) ? ["a", "b", "c"] : [""])),
      odd,
    );
  }
  const usual = fc.constantFrom(...(USUAL[name] ?? [0]));
  if (scalar === ScalarType.UINT32) {
    const likely = name === "thread" ? heard("thread", 0) : usual;
    return mostly(7, likely, fc.constantFrom(...EDGES));
  }
  const odd = fc.oneof(
    fc.constantFrom(...EDGES.map(BigInt), ...WIDE_EDGES),
    fc.constantFrom(...HANDLES).chain((kind) => heard(kind)),
  );
  if (name === "handle") return odd;
  if (name === "objects")
    return mostly(
      15,
      fc.constantFrom(...WAITABLE).chain((kind) => heard(kind)),
      odd,
    );
  return SOURCES[name] ? mostly(15, heard(SOURCES[name]), odd) : mostly(7, usual.map(BigInt), odd);
}

const caller = fc.record({
  thread: mostly(2, fc.nat(2), heard("thread", 0)),
  irql: mostly(9, absent, fc.constantFrom(0, 1, 2, 5, 15, 16)),
});

function fieldOf(field) {
  if (field.localName === "caller") return caller;
  // These calls take an MDL or an address, and refuse both.
  if (/^(Read|Write)Buffer/.test(field.parent.name) && /^(mdl|virtual_address)$/.test(field.name))
    return fc.oneof(absent, itemOf(field));
  // And this one a DPC or a routine.
  if (field.parent.name === "QueueDpcRequest") return fc.oneof(absent, itemOf(field));
  if (field.fieldKind === "list") return fc.array(itemOf(field), { maxLength: 2 });
  if (field.proto.proto3Optional) return fc.oneof(absent, itemOf(field));
  return field.message ? mostly(5, itemOf(field), absent) : itemOf(field);
}

export function messageOf(schema) {
  return fc.record(
    Object.fromEntries(schema.fields.map((field) => [field.localName, fieldOf(field)])),
  );
}
