// WDFDEVICE_INIT: what a driver says of a device before it creates it. The device keeps the record.
import * as wdf from "../../../gen/wdf/layouts.js";
import * as nt from "../../../gen/wdm/layouts.js";
import type { Awaitable, Value } from "../runtime/index.js";
import { isTrue } from "../wdm/arguments.js";
import type { WdmThread } from "../wdm/context.js";
import {
  atPassive,
  type Family,
  upToDispatch,
  type WdmFunction,
  withoutEffect,
} from "../wdm/family.js";
import { type Field, get, unicodeText } from "../wdm/fields.js";
import { allocatePrivate, setUnicode } from "../wdm/records.js";
import { defineRecord, keepCopy } from "./records.js";
import type { Device } from "./types.js";
import { calledFunction, notExercised, required } from "./violations.js";

const INIT = "WDFDEVICE_INIT";
const SETTINGS = defineRecord(
  /** It has been freed, or EvtDriverDeviceAdd has returned, or it has made `device`. */
  "closed",
  "device",
  /** 0 for a control device. */
  "physicalDevice",
  "ioType",
  "exclusive",
  "deviceType",
  "characteristics",
  "filter",
  "notPageable",
  "inCallerContext",
  // Copies of the driver's structures, or NULL.
  "name",
  "pnpCallbacks",
  "policyCallbacks",
  "fileConfig",
  "fileAttributes",
  "requestAttributes",
  /** A list of PREPROCESSOR. */
  "preprocessors",
);
export type Settings = ReturnType<typeof SETTINGS.at>;

/** With a `count` of 0 it takes every minor function. */
export const PREPROCESSOR = defineRecord("next", "callback", "major", "minors", "count");

export function newSettings(t: WdmThread, physicalDevice: number): Settings {
  return Object.assign(SETTINGS.allocate(t, INIT), {
    physicalDevice,
    ioType: wdf.WdfDeviceIoBuffered,
    deviceType: nt.FILE_DEVICE_UNKNOWN,
    characteristics: nt.FILE_DEVICE_SECURE_OPEN,
  });
}

export function settingsOf(t: WdmThread, device: Device): Settings {
  return SETTINGS.at(t, device.settings);
}

/** For a pointer that the driver has given. */
export function openSettings(t: WdmThread, init: number): Settings {
  const block = t.blockAt(required(t, init, "DeviceInit"));
  if (block?.kind === INIT && block.address === init && !SETTINGS.at(t, init).closed)
    return SETTINGS.at(t, init);
  return t.fail(
    "wdf-device-init-closed",
    `${calledFunction(t)} needs a WDFDEVICE_INIT that has not yet made a device or been freed.`,
  );
}

/** A function whose first parameter is a PWDFDEVICE_INIT. */
export function onInit<Args extends unknown[]>(
  // biome-ignore lint/suspicious/noConfusingVoidType: most of them return nothing.
  run: (t: WdmThread, settings: Settings, ...args: Args) => Awaitable<Value | void>,
): WdmFunction["run"] {
  return (t, init: number, ...args) =>
    run(t, openSettings(t, init), ...(args as unknown[] as Args));
}

function setter(field: Exclude<keyof Settings, "address">, fixed?: number): WdmFunction {
  return upToDispatch(
    onInit((_, settings, value: number) => {
      settings[field] = fixed ?? value;
    }),
  );
}

/** Copies a structure that begins with its size. */
function copySized(t: WdmThread, from: number, { bytes }: { bytes: number }): number {
  const size = t.u32(required(t, from, "its structure"));
  if (size === bytes) return keepCopy(t, from, bytes);
  return t.fail(
    "invalid-parameter",
    `${calledFunction(t)} ignores a structure whose Size is ${size}, not ${bytes}. Use its _INIT function.`,
  );
}

/** Warns of those callbacks of a structure. */
export function neverCalled<Name extends string>(
  t: WdmThread,
  structure: number,
  layout: NoInfer<Record<Name, Field>>,
  ...names: Name[]
): Promise<void> {
  const callbacks = names.map((name) => [name, get(t, structure, layout[name])]);
  return notExercised(t, Object.fromEntries(callbacks));
}

function setPnpCallbacks(t: WdmThread, settings: Settings, from: number): Promise<void> {
  const layout = wdf.WDF_PNPPOWER_EVENT_CALLBACKS;
  settings.pnpCallbacks = copySized(t, from, layout);
  return neverCalled(
    t,
    from,
    layout,
    "EvtDeviceUsageNotification",
    "EvtDeviceUsageNotificationEx",
    "EvtDeviceRelationsQuery",
  );
}

function setPolicyCallbacks(t: WdmThread, settings: Settings, from: number): Promise<void> {
  const layout = wdf.WDF_POWER_POLICY_EVENT_CALLBACKS;
  settings.policyCallbacks = copySized(t, from, layout);
  return neverCalled(
    t,
    from,
    layout,
    "EvtDeviceArmWakeFromS0",
    "EvtDeviceDisarmWakeFromS0",
    "EvtDeviceWakeFromS0Triggered",
    "EvtDeviceWakeFromSxTriggered",
  );
}

function addPreprocessor(
  t: WdmThread,
  settings: Settings,
  ...[callback, major, minors, count]: [number, number, number, number]
): number {
  if ((major & 0xff) > nt.IRP_MJ_MAXIMUM_FUNCTION) return nt.STATUS_INVALID_PARAMETER;
  settings.preprocessors = Object.assign(PREPROCESSOR.allocate(t), {
    next: settings.preprocessors,
    callback: required(t, callback, "EvtDeviceWdmIrpPreprocess"),
    major: major & 0xff,
    minors: count && keepCopy(t, required(t, minors, "MinorFunctions"), count),
    count,
  }).address;
  return nt.STATUS_SUCCESS;
}

const ignored = withoutEffect(upToDispatch(onInit(() => nt.STATUS_SUCCESS)));
const ATTRIBUTES = wdf.WDF_OBJECT_ATTRIBUTES;

export const WDF_DEVICE_INIT: Family = {
  title: "KMDF device initialization",
  functions: {
    WdfControlDeviceInitAllocate: atPassive((t) => newSettings(t, 0).address),
    WdfDeviceInitFree: setter("closed", 1),
    WdfDeviceInitSetIoType: setter("ioType"),
    WdfDeviceInitSetIoTypeEx: upToDispatch(
      onInit((t, settings, config: number) => {
        const { ReadWriteIoType } = wdf.WDF_IO_TYPE_CONFIG;
        settings.ioType = get(t, required(t, config, "IoTypeConfig"), ReadWriteIoType);
      }),
    ),
    WdfDeviceInitSetExclusive: setter("exclusive"),
    WdfDeviceInitSetDeviceType: setter("deviceType"),
    WdfDeviceInitSetCharacteristics: upToDispatch(
      onInit((_, settings, bits: number, adds: number) => {
        const kept = isTrue(adds) ? settings.characteristics : nt.FILE_DEVICE_SECURE_OPEN;
        settings.characteristics = (kept | bits) >>> 0;
      }),
    ),
    WdfDeviceInitAssignName: atPassive(
      onInit((t, settings, name: number) => {
        settings.name = name && allocatePrivate(t, nt.UNICODE_STRING.bytes);
        if (name) setUnicode(t, settings.name, unicodeText(t, name));
        return nt.STATUS_SUCCESS;
      }),
    ),
    WdfDeviceInitSetFileObjectConfig: upToDispatch(
      onInit((t, settings, config: number, attributes: number) => {
        settings.fileConfig = copySized(t, config, wdf.WDF_FILEOBJECT_CONFIG);
        settings.fileAttributes = keepCopy(t, attributes, ATTRIBUTES.bytes);
      }),
    ),
    WdfDeviceInitSetRequestAttributes: upToDispatch(
      onInit((t, settings, attributes: number) => {
        settings.requestAttributes = copySized(t, attributes, ATTRIBUTES);
      }),
    ),
    WdfDeviceInitSetIoInCallerContextCallback: setter("inCallerContext"),
    WdfDeviceInitAssignWdmIrpPreprocessCallback: upToDispatch(onInit(addPreprocessor)),
    WdfDeviceInitSetPnpPowerEventCallbacks: upToDispatch(onInit(setPnpCallbacks)),
    WdfDeviceInitSetPowerPolicyEventCallbacks: upToDispatch(onInit(setPolicyCallbacks)),
    WdfDeviceInitSetPowerPageable: setter("notPageable", 0),
    WdfDeviceInitSetPowerNotPageable: setter("notPageable", 1),
    WdfFdoInitSetFilter: setter("filter", 1),
    WdfFdoInitWdmGetPhysicalDevice: upToDispatch(onInit((_, settings) => settings.physicalDevice)),
    WdfFdoInitSetEventCallbacks: withoutEffect(
      atPassive(
        onInit((t, _, from: number) =>
          neverCalled(
            t,
            required(t, from, "FdoEventCallbacks"),
            wdf.WDF_FDO_EVENT_CALLBACKS,
            "EvtDeviceFilterAddResourceRequirements",
            "EvtDeviceFilterRemoveResourceRequirements",
            "EvtDeviceRemoveAddedResources",
          ),
        ),
      ),
    ),
    WdfControlDeviceInitSetShutdownNotification: withoutEffect(
      atPassive(
        onInit((t, _, EvtDeviceShutdownNotification: number) =>
          notExercised(t, { EvtDeviceShutdownNotification }),
        ),
      ),
    ),
    WdfDeviceInitAssignSDDLString: ignored,
    WdfDeviceInitSetDeviceClass: ignored,
    WdfDeviceInitSetRemoveLockOptions: ignored,
    WdfDeviceInitSetPowerPolicyOwnership: ignored,
    WdfDeviceInitSetPowerInrush: ignored,
    WdfDeviceInitSetReleaseHardwareOrderOnFailure: ignored,
  },
  rules: {
    "wdf-device-init-closed": "A WDFDEVICE_INIT is used after it has made a device or been freed.",
    "callback-not-exercised": "A warning: the driver supplies a callback that dmad never calls.",
  },
};
