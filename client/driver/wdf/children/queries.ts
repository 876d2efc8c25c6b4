// The PnP IRPs that ask a device something: its relations, its state, and a child's names.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { Awaitable } from "../../runtime/index.js";
import type { WdmThread } from "../../wdm/context.js";
import { get, succeeded, unicodeText } from "../../wdm/fields.js";
import { currentLocation } from "../../wdm/io/irp.js";
import { answerWith } from "../../wdm/pnp/queries.js";
import { listFrom } from "../../wdm/views.js";
import { settingsOf } from "../device-init.js";
import { finish, passDown } from "../passing.js";
import { DEVICE, type Device } from "../types.js";
import { answerCapabilities, answerState } from "./capabilities.js";
import { answerInterface } from "./interfaces.js";
import { isChild } from "./kinds.js";
import { ejectChild } from "./life.js";
import { DEVICE_TEXT } from "./pdo-functions.js";
import { answerRelations } from "./relations.js";
import { answerRequirements, answerResources } from "./resource-queries.js";

const { Parameters } = nt.IO_STACK_LOCATION;

/** Undefined leaves the IRP's status as it is. */
type Answer = Awaitable<number | undefined>;

function answerText(t: WdmThread, irp: number, text: string): Answer {
  return answerWith(t, irp, Buffer.from(`${text}\0`, "utf16le"));
}

function answerId(t: WdmThread, child: Device, irp: number): Answer {
  const type = get(t, currentLocation(t, irp), Parameters.QueryId.IdType);
  const { deviceId, hardwareIds, compatibleIds, instanceId, containerId } = settingsOf(t, child);
  const string = [deviceId, hardwareIds, compatibleIds, instanceId, 0, containerId][type];
  if (string) return answerText(t, irp, unicodeText(t, string));
  const many = type === nt.BusQueryHardwareIDs || type === nt.BusQueryCompatibleIDs;
  return many ? answerText(t, irp, "\0") : undefined;
}

function answerDeviceText(t: WdmThread, child: Device, irp: number): Answer {
  const { DeviceTextType, LocaleId } = Parameters.QueryDeviceText;
  const location = currentLocation(t, irp);
  const { texts, defaultLocale } = settingsOf(t, child);
  const inLocale = (wanted: number) =>
    listFrom(t, DEVICE_TEXT, texts).findLast(({ locale }) => locale === wanted);
  const text = inLocale(get(t, location, LocaleId)) ?? inLocale(defaultLocale);
  const describes = get(t, location, DeviceTextType) === nt.DeviceTextDescription;
  const string = describes ? text?.description : text?.location;
  return string ? answerText(t, irp, unicodeText(t, string)) : undefined;
}

function answerBusInformation(t: WdmThread, child: Device, irp: number): Answer {
  const { busInformation } = settingsOf(t, DEVICE.at(t, settingsOf(t, child).parentDevice));
  if (!busInformation) return undefined;
  return answerWith(t, irp, t.bytes(busInformation, nt.PNP_BUS_INFORMATION.bytes));
}

type Handler = (t: WdmThread, device: Device, irp: number) => Answer;

const FOR_ANY_DEVICE: Readonly<Record<number, Handler>> = {
  [nt.IRP_MN_QUERY_DEVICE_RELATIONS]: answerRelations,
  [nt.IRP_MN_QUERY_PNP_DEVICE_STATE]: answerState,
  [nt.IRP_MN_QUERY_INTERFACE]: answerInterface,
};

const FOR_A_CHILD: Readonly<Record<number, Handler>> = {
  ...FOR_ANY_DEVICE,
  [nt.IRP_MN_QUERY_ID]: answerId,
  [nt.IRP_MN_QUERY_DEVICE_TEXT]: answerDeviceText,
  [nt.IRP_MN_QUERY_BUS_INFORMATION]: answerBusInformation,
  [nt.IRP_MN_QUERY_RESOURCES]: answerResources,
  [nt.IRP_MN_QUERY_RESOURCE_REQUIREMENTS]: answerRequirements,
  [nt.IRP_MN_EJECT]: ejectChild,
  [nt.IRP_MN_CANCEL_STOP_DEVICE]: () => nt.STATUS_SUCCESS,
  [nt.IRP_MN_CANCEL_REMOVE_DEVICE]: () => nt.STATUS_SUCCESS,
};

/** Handles a PnP IRP that does not change the device's state. */
export async function answerQuery(t: WdmThread, device: Device, irp: number): Promise<number> {
  if (!device.physicalDevice) return passDown(t, device, irp);
  const minor = get(t, currentLocation(t, irp), nt.IO_STACK_LOCATION.MinorFunction);
  if (minor === nt.IRP_MN_QUERY_CAPABILITIES) return answerCapabilities(t, device, irp);
  const status = await (isChild(device) ? FOR_A_CHILD : FOR_ANY_DEVICE)[minor]?.(t, device, irp);
  const fails = status !== undefined && !succeeded(status) && status !== nt.STATUS_NOT_SUPPORTED;
  return fails ? finish(t, irp, status) : passDown(t, device, irp, status);
}
