// WMI providers and instances exist, with their contexts, but nobody ever asks them anything.

import * as wdf from "../../../gen/wdf/layouts.js";
import { APC_LEVEL, STATUS_INVALID_PARAMETER, STATUS_SUCCESS } from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { atPassive, type Family, upToDispatch, withoutEffect } from "../wdm/family.js";
import { get } from "../wdm/fields.js";
import { neverCalled } from "./device-init.js";
import { ObjectType } from "./handles.js";
import { createObject, newObject } from "./objects.js";
import { checkStructure, refuse } from "./refusals.js";
import { DEVICE, type Device } from "./types.js";
import { required } from "./violations.js";

const { WDF_WMI_INSTANCE_CONFIG: INSTANCE_CONFIG, WDF_WMI_PROVIDER_CONFIG: PROVIDER_CONFIG } = wdf;
const PROVIDER = new ObjectType("WDFWMIPROVIDER").behaves({ undeletable: true });
const INSTANCE = new ObjectType("WDFWMIINSTANCE");

/** Gives a failure for a configuration that KMDF refuses, and otherwise 0. */
async function checkProvider(t: WdmThread, config: number): Promise<number> {
  const invalid = checkStructure(t, config, PROVIDER_CONFIG, {
    Flags: [0, wdf.WdfWmiProviderTracing],
  });
  if (invalid) return invalid;
  const controlled = wdf.WdfWmiProviderTracing | wdf.WdfWmiProviderExpensive;
  const { EvtWmiProviderFunctionControl, Flags, Guid } = PROVIDER_CONFIG;
  if (get(t, config, EvtWmiProviderFunctionControl) && !(get(t, config, Flags) & controlled)) {
    const why = "EvtWmiProviderFunctionControl is for a provider that is expensive, or for tracing";
    return refuse(t, STATUS_INVALID_PARAMETER, why);
  }
  if (t.bytes(config + Guid.offset, Guid.bytes).every((byte) => byte === 0))
    return refuse(t, STATUS_INVALID_PARAMETER, "the provider has no GUID");
  await neverCalled(t, config, PROVIDER_CONFIG, "EvtWmiProviderFunctionControl");
  return 0;
}

async function createProvider(
  t: WdmThread,
  { address: parent }: Device,
  ...[config, attributes, result]: [number, number, number]
): Promise<number> {
  required(t, result, "WmiProvider");
  return (
    (await checkProvider(t, config)) ||
    createObject(t, PROVIDER, { attributes, result, parent, parentObject: "forbidden" })
  );
}

async function createInstance(
  t: WdmThread,
  ...[device, config, attributes, result]: [number, number, number, number]
): Promise<number> {
  const wrongSize = checkStructure(t, config, INSTANCE_CONFIG);
  if (wrongSize) return wrongSize;
  const given = get(t, config, INSTANCE_CONFIG.Provider);
  const described = get(t, config, INSTANCE_CONFIG.ProviderConfig);
  if (!given === !described)
    return refuse(t, STATUS_INVALID_PARAMETER, "it needs either Provider or ProviderConfig");
  await neverCalled(
    t,
    config,
    INSTANCE_CONFIG,
    "EvtWmiInstanceQueryInstance",
    "EvtWmiInstanceSetInstance",
    "EvtWmiInstanceSetItem",
    "EvtWmiInstanceExecuteMethod",
  );
  const invalid = described && (await checkProvider(t, described));
  if (invalid) return invalid;
  const provider = given
    ? PROVIDER.of(t, given)
    : newObject(t, PROVIDER, DEVICE.of(t, device).address);
  const parent = provider.address;
  return createObject(t, INSTANCE, { attributes, result, parent, parentObject: "forbidden" });
}

const ignored = withoutEffect(upToDispatch(INSTANCE.method(() => STATUS_SUCCESS)));

export const WDF_WMI: Family = {
  title: "KMDF WMI",
  functions: {
    WdfDeviceAssignMofResourceName: withoutEffect(atPassive(DEVICE.method(() => STATUS_SUCCESS))),
    WdfWmiProviderCreate: upToDispatch(DEVICE.method(createProvider)),
    WdfWmiProviderGetDevice: upToDispatch(PROVIDER.method((_, { device }) => device)),
    WdfWmiProviderIsEnabled: upToDispatch(PROVIDER.method(() => false)),
    WdfWmiProviderGetTracingHandle: upToDispatch(PROVIDER.method(() => 0)),
    WdfWmiInstanceCreate: upToDispatch(createInstance),
    WdfWmiInstanceGetDevice: upToDispatch(INSTANCE.method((_, { device }) => device)),
    WdfWmiInstanceGetProvider: upToDispatch(INSTANCE.method((_, { parent }) => parent)),
    WdfWmiInstanceRegister: ignored,
    WdfWmiInstanceDeregister: ignored,
    WdfWmiInstanceFireEvent: { ...ignored, highest: APC_LEVEL },
  },
};
