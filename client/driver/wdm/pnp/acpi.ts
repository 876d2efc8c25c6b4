// The firmware's answers to IOCTL_ACPI_ requests. A test supplies each by its name: that of a method,
// such as `_UID`, or that of a property in the device's `_DSD`.
import * as nt from "../../../../gen/wdm/layouts.js";
import { Code, DmadError } from "../../../protocol/error.js";
import type { AcpiValue } from "../../types.js";
import type { WdmThread } from "../context.js";
import { defineDictionary } from "../dictionary.js";
import type { Family } from "../family.js";
import { get, set } from "../fields.js";
import { currentLocation } from "../io/irp.js";
import { print } from "../library/debugging.js";

const { DeviceIoControl: CONTROL } = nt.IO_STACK_LOCATION.Parameters;

const acpiCode = (number: number): number => 0x32c000 | (number << 2);

/** By control code, where the input has its name, and how long that can be. */
const NAMES: ReadonlyMap<number, readonly [offset: number, limit: number]> = new Map([
  // IOCTL_ACPI_ASYNC_EVAL_METHOD and IOCTL_ACPI_EVAL_METHOD, and then their _EX forms.
  [acpiCode(0), [4, 4]],
  [acpiCode(1), [4, 4]],
  [acpiCode(6), [4, 256]],
  [acpiCode(7), [4, 256]],
  // IOCTL_ACPI_GET_DEVICE_SPECIFIC_DATA
  [acpiCode(14), [24, 256]],
]);

enum ArgumentType {
  INTEGER,
  STRING,
  BUFFER,
  PACKAGE,
}
/** An ACPI_EVAL_OUTPUT_BUFFER has a signature, a length and a count, and then its arguments. */
const OUTPUT_SIGNATURE = Buffer.from("AeoB");
const OUTPUT_HEADER = 12;
const LEAST_OUTPUT = 20;
const MAX_ARGUMENT = 0xffff;

function refuse(message: string): never {
  throw new DmadError(Code.INVALID_ARGUMENT, message);
}

function contentOf(name: string, value: AcpiValue): [ArgumentType, Uint8Array] {
  if (value instanceof Uint8Array) return [ArgumentType.BUFFER, value];
  if (typeof value === "string") return [ArgumentType.STRING, Buffer.from(`${value}\0`)];
  if (Array.isArray(value))
    return [ArgumentType.PACKAGE, Buffer.concat(value.map((each) => argumentOf(name, each)))];
  const number =
    Number.isInteger(value) || typeof value === "bigint" ? BigInt(value as number) : -1n;
  if (number !== BigInt.asUintN(64, number))
    refuse(
      `acpi.${name} must be an unsigned integer, a string, a Uint8Array or an array of those.`,
    );
  const bytes = new Uint8Array(BigUint64Array.of(number).buffer);
  return [ArgumentType.INTEGER, bytes.subarray(0, number >> 32n ? 8 : 4)];
}

/** An ACPI_METHOD_ARGUMENT, whose data takes at least four bytes. */
function argumentOf(name: string, value: AcpiValue): Buffer {
  const [type, data] = contentOf(name, value);
  if (data.length > MAX_ARGUMENT) refuse(`acpi.${name} is longer than ${MAX_ARGUMENT} bytes.`);
  const argument = Buffer.alloc(4 + Math.max(4, data.length));
  argument.writeUInt16LE(type);
  argument.writeUInt16LE(data.length, 2);
  argument.set(data, 4);
  return argument;
}

/** The members of an outermost package are the buffer's arguments. */
function outputOf(name: string, value: AcpiValue): Buffer {
  const values: readonly AcpiValue[] = Array.isArray(value) ? value : [value];
  const header = Buffer.concat([OUTPUT_SIGNATURE], OUTPUT_HEADER);
  const output = Buffer.concat([header, ...values.map((each) => argumentOf(name, each))]);
  output.writeUInt32LE(output.length, 4);
  output.writeUInt32LE(values.length, 8);
  return output;
}

const outputs = defineDictionary();

/** A family that supplies them before DriverEntry. */
export function acpiValues(supplied: Readonly<Record<string, AcpiValue>>): Family {
  if (typeof supplied !== "object" || !supplied || Symbol.iterator in supplied)
    refuse("acpi must be a plain object of values by name.");
  const all = Object.entries(supplied).map(
    ([name, value]) => [name, outputOf(name, value)] as const,
  );
  return {
    title: "ACPI values",
    functions: {},
    load(t) {
      for (const [name, output] of all) outputs.set(t, name, output);
    },
  };
}

/** The status of a control request that has reached the bus. Undefined if it is not ACPI's. */
export function evaluateAcpi(t: WdmThread, irp: number): number | undefined {
  const location = currentLocation(t, irp);
  const [offset, limit = 0] = NAMES.get(get(t, location, CONTROL.IoControlCode)) ?? [];
  if (offset === undefined) return undefined;
  const buffer = get(t, irp, nt.IRP.AssociatedIrp.SystemBuffer);
  const available = get(t, location, CONTROL.InputBufferLength) - offset;
  set(t, irp, nt.IRP.IoStatus.Information, 0);
  if (available <= 0) return nt.STATUS_INFO_LENGTH_MISMATCH;
  const name = t.string(buffer + offset, 1, Math.min(limit, available));
  // A path names the method by its last part.
  const output = outputs.get(t, name) ?? outputs.get(t, name.replace(/.*[.\\]/, ""));
  if (!output) {
    const text = `ACPI has no ${JSON.stringify(name)}. Supply it with --acpi NAME=VALUE.`;
    print(t, `${text}\n`);
    return nt.STATUS_OBJECT_NAME_NOT_FOUND;
  }
  const room = get(t, location, CONTROL.OutputBufferLength);
  // With no buffer, the method runs for its effect alone.
  if (room === 0) return nt.STATUS_SUCCESS;
  if (room < LEAST_OUTPUT) return nt.STATUS_BUFFER_TOO_SMALL;
  const fits = room >= output.length;
  t.setBytes(
    buffer,
    fits ? output : Buffer.concat([output.subarray(0, OUTPUT_HEADER)], LEAST_OUTPUT),
  );
  set(t, irp, nt.IRP.IoStatus.Information, fits ? output.length : LEAST_OUTPUT);
  return fits ? nt.STATUS_SUCCESS : nt.STATUS_BUFFER_OVERFLOW;
}
