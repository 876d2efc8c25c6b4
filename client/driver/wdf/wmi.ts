// WMI providers and instances exist, with their contexts, but nobody ever asks them anything.
import * as wdf from "../../../gen/wdf/layouts.js";
import { STATUS_SUCCESS } from "../../../gen/wdm/layouts.js";
import type { WdmThread } from "../wdm/context.js";
import { atPassive, type Family, upToDispatch, withoutEffect } from "../wdm/family.js";
import { get } from "../wdm/fields.js";
import { neverCalled } from "./device-init.js";
import { ObjectType } from "./handles.js";
import { createObject, newObject } from "./objects.js";
import { DEVICE, type Device } from "./types.js";
import { required } from "./violations.js";

const { WDF_WMI_INSTANCE_CONFIG: INSTANCE_CONFIG, WDF_WMI_PROVIDER_CONFIG: PROVIDER_CONFIG } = wdf;
const PROVIDER = new ObjectType("WDFWMIPROVIDER").behaves({ undeletable: true });
const INSTANCE = new ObjectType("WDFWMIINSTANCE");

function listProvider(t: WdmThread, config: number): Promise<void> {
  required(t, config, "the provider's configuration");
  return neverCalled(t, config, PROVIDER_CONFIG, "EvtWmiProviderFunctionControl");
}

async function createProvider(
  t: WdmThread,
  { address: parent }: Device,
  ...[config, attributes, result]: [number, number, number]
): Promise<number> {
  await listProvider(t, config);
  return createObject(t, PROVIDER, { attributes, result, parent, parentObject: "forbidden" });
}

async function createInstance(
  t: WdmThread,
  ...[device, config, attributes, result]: [number, number, number, number]
): Promise<number> {
  await neverCalled(
    t,
    required(t, config, "InstanceConfig"),
    INSTANCE_CONFIG,
    "EvtWmiInstanceQueryInstance",
    "EvtWmiInstanceSetInstance",
    "EvtWmiInstanceSetItem",
    "EvtWmiInstanceExecuteMethod",
  );
  const given = get(t, config, INSTANCE_CONFIG.Provider);
  if (!given) await listProvider(t, get(t, config, INSTANCE_CONFIG.ProviderConfig));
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
    WdfWmiInstanceCreate: upToDispatch(createInstance),
    WdfWmiInstanceGetDevice: upToDispatch(INSTANCE.method((_, { device }) => device)),
    WdfWmiInstanceGetProvider: upToDispatch(INSTANCE.method((_, { parent }) => parent)),
    WdfWmiInstanceRegister: ignored,
    WdfWmiInstanceDeregister: ignored,
    WdfWmiInstanceFireEvent: ignored,
  },
};
