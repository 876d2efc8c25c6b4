// IRP_MN_QUERY_INTERFACE: the interfaces that a device offers, and asking a stack for one.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../../wdm/context.js";
import { allocationFails } from "../../wdm/enter.js";
import { atAnyIrql, atPassive, type Family } from "../../wdm/family.js";
import { get, set, setAll, succeeded } from "../../wdm/fields.js";
import { currentLocation } from "../../wdm/io/irp.js";
import { guidText } from "../../wdm/io/names.js";
import { sendPnpTo } from "../../wdm/pnp/irps.js";
import { keepCopy } from "../../wdm/views.js";
import { settingsOf } from "../device-init.js";
import { ObjectType } from "../handles.js";
import { childrenOfType, newObject } from "../objects.js";
import { checkStructure, refuse } from "../refusals.js";
import { TARGET } from "../targets/records.js";
import { DEVICE, type Device } from "../types.js";
import { callEvent, required } from "../violations.js";
import { CHILD_LIST } from "./entries.js";
import { isChild, isFdo } from "./kinds.js";
import { reenumerateChild } from "./life.js";

const { INTERFACE, REENUMERATE_SELF_INTERFACE_STANDARD: REENUMERATE } = nt;
const { QueryInterface: QUERY } = nt.IO_STACK_LOCATION.Parameters;
const { WDF_QUERY_INTERFACE_CONFIG: CONFIG } = wdf;
const GUID_REENUMERATE_SELF = "2aeb0243-6a6e-486b-82fc-d815f6b97006";
const NO_OP = "Wdf.InterfaceReferenceNoOp";
const REENUMERATE_SELF = "Wdf.SurpriseRemoveAndReenumerateSelf";
const COUNTERS = [INTERFACE.InterfaceReference, INTERFACE.InterfaceDereference];

/** `guid` and `table` are copies. */
const OFFER = new ObjectType("WDF query interface", [
  "guid",
  "table",
  "imports",
  "toParent",
  "callback",
]);

async function addOffer(t: WdmThread, device: Device, config: number): Promise<number> {
  const guid = get(t, required(t, config, "InterfaceConfig"), CONFIG.InterfaceType);
  required(t, guid, "InterfaceType");
  if (!device.physicalDevice)
    return refuse(t, nt.STATUS_INVALID_DEVICE_REQUEST, "it is a control device");
  const invalid = checkStructure(t, config, CONFIG);
  if (invalid) return invalid;
  const given = get(t, config, CONFIG.Interface);
  const toParent = get(t, config, CONFIG.SendQueryToParentStack);
  const imports = get(t, config, CONFIG.ImportInterface);
  const callback = get(t, config, CONFIG.EvtDeviceProcessQueryInterfaceRequest);
  const size = given && get(t, given, INTERFACE.Size);
  const why =
    (toParent && !isChild(device) && "only a child can send a query to its parent") ||
    (!given && !toParent && !imports && "there is no Interface") ||
    (imports && !callback && "ImportInterface needs a callback") ||
    (given && size < INTERFACE.bytes && "the interface's Size is less than that of INTERFACE");
  if (why) return refuse(t, nt.STATUS_INVALID_PARAMETER, why);
  if (await allocationFails(t, `a ${OFFER.name}`)) return nt.STATUS_INSUFFICIENT_RESOURCES;
  const table = keepCopy(t, given, size);
  for (const field of table ? COUNTERS : [])
    set(t, table, field, get(t, table, field) || (t.instance.pointerTo(NO_OP) as number));
  const offer = { guid: keepCopy(t, guid, nt.GUID.bytes), table, imports, toParent, callback };
  Object.assign(newObject(t, OFFER, device.address), offer);
  return nt.STATUS_SUCCESS;
}

function offerReenumeration(t: WdmThread, child: Device, location: number): number | undefined {
  const { childList } = settingsOf(t, child);
  if (!childList || !CHILD_LIST.at(t, childList).config) return undefined;
  if (get(t, location, QUERY.Version) !== 1 || get(t, location, QUERY.Size) < REENUMERATE.bytes)
    return nt.STATUS_INVALID_BUFFER_SIZE;
  const pointer = (name: string): number => t.instance.pointerTo(name) as number;
  setAll(t, get(t, location, QUERY.Interface), REENUMERATE, {
    Size: REENUMERATE.bytes,
    Version: 1,
    Context: child.address,
    InterfaceReference: pointer(NO_OP),
    InterfaceDereference: pointer(NO_OP),
    SurpriseRemoveAndReenumerateSelf: pointer(REENUMERATE_SELF),
  });
  return nt.STATUS_SUCCESS;
}

export async function answerInterface(
  t: WdmThread,
  device: Device,
  irp: number,
): Promise<number | undefined> {
  const location = currentLocation(t, irp);
  const [type, exposed, size, version, data] = queryIn(t, location);
  const wanted = guidText(t, type);
  if (wanted === GUID_REENUMERATE_SELF && isChild(device))
    return offerReenumeration(t, device, location);
  const offer = childrenOfType(t, device, OFFER).find(({ guid }) => guidText(t, guid) === wanted);
  if (!offer) return undefined;
  const { table } = offer;
  if (table && (get(t, table, INTERFACE.Size) > size || get(t, table, INTERFACE.Version) > version))
    return nt.STATUS_INVALID_BUFFER_SIZE;
  if (table && !offer.imports)
    await t.write(exposed, t.bytes(table, get(t, table, INTERFACE.Size)));
  const status = (await callEvent(t, offer.callback, device.address, type, exposed, data)) >>> 0;
  if (!succeeded(status) && status !== nt.STATUS_NOT_SUPPORTED) return status;
  if (offer.toParent) {
    const { deviceObject } = DEVICE.at(t, settingsOf(t, device).parentDevice);
    return queryStack(t, deviceObject, queryIn(t, location));
  }
  await callEvent(
    t,
    get(t, exposed, INTERFACE.InterfaceReference),
    get(t, exposed, INTERFACE.Context),
  );
  return status;
}

type Query = [type: number, exposed: number, size: number, version: number, data: number];
const FIELDS = [
  QUERY.InterfaceType,
  QUERY.Interface,
  QUERY.Size,
  QUERY.Version,
  QUERY.InterfaceSpecificData,
];

function queryIn(t: WdmThread, location: number): Query {
  return FIELDS.map((field) => get(t, location, field)) as Query;
}

async function queryStack(t: WdmThread, deviceObject: number, query: Query): Promise<number> {
  required(t, query[0], "InterfaceType");
  required(t, query[1], "Interface");
  const { status } = await sendPnpTo(t, deviceObject, nt.IRP_MN_QUERY_INTERFACE, (location) => {
    for (const [index, field] of FIELDS.entries()) set(t, location, field, query[index] ?? 0);
  });
  return status;
}

export const INTERFACE_FUNCTIONS: Family["functions"] = {
  [NO_OP]: atAnyIrql(() => {}),
  [REENUMERATE_SELF]: atPassive(DEVICE.method(reenumerateChild)),
  WdfDeviceAddQueryInterface: atPassive(DEVICE.method(addOffer)),
  WdfFdoQueryForInterface: atPassive(
    DEVICE.method((t, device, ...query: Query) =>
      isFdo(device)
        ? queryStack(t, device.deviceObject, query)
        : refuse(t, nt.STATUS_INVALID_PARAMETER, "it is a child or a control device"),
    ),
  ),
  WdfIoTargetQueryForInterface: atPassive(
    TARGET.method((t, { deviceObject }, ...query: Query) =>
      queryStack(t, required(t, deviceObject, "the device of the target, which is closed"), query),
    ),
  ),
};
