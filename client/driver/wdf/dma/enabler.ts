// An enabler is one adapter, or one for each direction, and the callbacks that start and stop them.
import * as wdf from "../../../../gen/wdf/layouts.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import { PAGE_SIZE } from "../../../protocol/constants.js";
import { SHARED_STATE, type WdmThread } from "../../wdm/context.js";
import { calculateScatterGatherList, listBytes } from "../../wdm/dma/lists.js";
import { getDmaAlignment, ioGetDmaAdapter, putDmaAdapter } from "../../wdm/dma/operations.js";
import { atPassive, type Family, upToDispatch } from "../../wdm/family.js";
import { type Field, get, get64, setAll, succeeded } from "../../wdm/fields.js";
import { withScratch } from "../../wdm/records.js";
import { createObject } from "../objects.js";
import { DEVICE, type Device } from "../types.js";
import { callEvent, required } from "../violations.js";
import { failCall, isDirection } from "./misuse.js";
import {
  builtFor,
  CHANNEL,
  type Channel,
  channelOf,
  ENABLER,
  type Enabler,
  Kind,
} from "./types.js";

const { WDF_DMA_ENABLER_CONFIG: CONFIG, WDF_DMA_SYSTEM_PROFILE_CONFIG: SYSTEM_CONFIG } = wdf;
const { STATUS_INVALID_PARAMETER, DEVICE_DESCRIPTION_VERSION3 } = nt;

interface Profile {
  readonly kind: Kind;
  readonly wide?: true;
  readonly duplex?: true;
}

const PROFILES = new Map<number, Profile>([
  [wdf.WdfDmaProfilePacket, { kind: Kind.PACKET }],
  [wdf.WdfDmaProfilePacket64, { kind: Kind.PACKET, wide: true }],
  [wdf.WdfDmaProfileScatterGather, { kind: Kind.SCATTER_GATHER }],
  [wdf.WdfDmaProfileScatterGather64, { kind: Kind.SCATTER_GATHER, wide: true }],
  [wdf.WdfDmaProfileScatterGatherDuplex, { kind: Kind.SCATTER_GATHER, duplex: true }],
  [wdf.WdfDmaProfileScatterGather64Duplex, { kind: Kind.SCATTER_GATHER, wide: true, duplex: true }],
  [wdf.WdfDmaProfileSystem, { kind: Kind.SYSTEM }],
  [wdf.WdfDmaProfileSystemDuplex, { kind: Kind.SYSTEM, duplex: true }],
]);

type Description = Parameters<typeof setAll<typeof nt.DEVICE_DESCRIPTION>>[3];

/** The version of the device description, or why the configuration is refused. */
function versionOf(t: WdmThread, config: number, { kind, wide }: Profile): number | string {
  const width = get(t, config, CONFIG.AddressWidthOverride);
  const needed = width || kind === Kind.SYSTEM ? 3 : 2;
  const version = get(t, config, CONFIG.WdmDmaVersionOverride) || needed;
  const single = get(t, config, CONFIG.Flags) & wdf.WDF_DMA_ENABLER_CONFIG_REQUIRE_SINGLE_TRANSFER;
  if (width && kind === Kind.SYSTEM) return "a system profile takes no AddressWidthOverride";
  if (width > 32 && !wide) return `an AddressWidthOverride of ${width} needs a 64-bit profile`;
  if (version < needed) return `this configuration needs DMA version ${needed}, not ${version}`;
  if (single && (version !== DEVICE_DESCRIPTION_VERSION3 || !builtFor(t, 19)))
    return "a single transfer needs DMA version 3 and KMDF 1.19";
  return version;
}

async function create(
  t: WdmThread,
  device: Device,
  config: number,
  attributes: number,
  result: number,
): Promise<number> {
  required(t, config, "Config");
  required(t, result, "DmaEnablerHandle");
  const read = (field: Field): number => get(t, config, field);
  return createObject(
    t,
    ENABLER,
    { attributes, result, parent: device.address },
    async (enabler) => {
      if (enabler.device !== device.address) return wdf.STATUS_WDF_OBJECT_ATTRIBUTES_INVALID;
      if (read(CONFIG.Size) !== CONFIG.bytes) return nt.STATUS_INFO_LENGTH_MISMATCH;
      const profile = PROFILES.get(read(CONFIG.Profile));
      const maximumLength = get64(t, config, CONFIG.MaximumLength);
      if (!profile || maximumLength === 0n) return STATUS_INVALID_PARAMETER;
      const version = versionOf(t, config, profile);
      if (typeof version === "string") failCall(t, version);

      const readChannel = CHANNEL.allocate(t).address;
      Object.assign(enabler, {
        kind: profile.kind,
        version3: Number(version === DEVICE_DESCRIPTION_VERSION3),
        deviceObject: device.deviceObject,
        readChannel,
        writeChannel: profile.duplex ? CHANNEL.allocate(t).address : readChannel,
        maximumLength: Number(BigInt.asUintN(32, maximumLength)),
        maximumElements: wdf.WDF_DMA_ENABLER_UNLIMITED_FRAGMENTS,
        flags: read(CONFIG.Flags),
        fill: read(CONFIG.EvtDmaEnablerFill),
        flush: read(CONFIG.EvtDmaEnablerFlush),
        enable: read(CONFIG.EvtDmaEnablerEnable),
        disable: read(CONFIG.EvtDmaEnablerDisable),
        start: read(CONFIG.EvtDmaEnablerSelfManagedIoStart),
        stop: read(CONFIG.EvtDmaEnablerSelfManagedIoStop),
      });
      if (profile.kind === Kind.SYSTEM) return nt.STATUS_SUCCESS;
      const status = await getBusMasterAdapters(t, enabler, {
        Version: version,
        Master: true,
        ScatterGather: profile.kind === Kind.SCATTER_GATHER,
        Dma32BitAddresses: true,
        Dma64BitAddresses: profile.wide ?? false,
        DmaAddressWidth: read(CONFIG.AddressWidthOverride) || (profile.wide ? 64 : 32),
        InterfaceType: nt.PCIBus,
      });
      if (succeeded(status)) return status;
      await putAdapters(t, enabler);
      freeChannels(t, enabler);
      return status;
    },
  );
}

function channelsOf(t: WdmThread, enabler: Enabler): Channel[] {
  return [...new Set([enabler.readChannel, enabler.writeChannel])].map((at) => CHANNEL.at(t, at));
}

async function getBusMasterAdapters(
  t: WdmThread,
  enabler: Enabler,
  description: Description,
): Promise<number> {
  for (const channel of channelsOf(t, enabler)) {
    const status = await getAdapter(t, enabler, channel, description);
    if (!succeeded(status)) return status;
  }
  if (enabler.kind === Kind.SCATTER_GATHER) {
    const bytes = await getDmaAlignment(t, channelOf(t, enabler, 0).adapter);
    const own = get(t, enabler.deviceObject, nt.DEVICE_OBJECT.AlignmentRequirement);
    enabler.alignment = Math.max(own, builtFor(t, 11) ? bytes - 1 : bytes);
  }
  return nt.STATUS_SUCCESS;
}

function getAdapter(
  t: WdmThread,
  enabler: Enabler,
  channel: Channel,
  description: Description,
): Promise<number> {
  return withScratch(t, nt.DEVICE_DESCRIPTION.bytes + 4, async (at) => {
    const out = at + nt.DEVICE_DESCRIPTION.bytes;
    setAll(t, at, nt.DEVICE_DESCRIPTION, { ...description, MaximumLength: enabler.maximumLength });
    const adapter = await ioGetDmaAdapter(t, DEVICE.at(t, enabler.device).physicalDevice, at, out);
    if (adapter === 0) return nt.STATUS_UNSUCCESSFUL;
    const registers = t.u32(out);
    // One register is kept for a fragment that does not start on a page.
    const fragmentLimit = Math.min(enabler.maximumLength, (registers - 1) * PAGE_SIZE);
    Object.assign(channel, { adapter, registers, fragmentLimit, listBytes: listBytes(registers) });
    if (enabler.kind !== Kind.SCATTER_GATHER) return nt.STATUS_SUCCESS;
    const most = Math.min(registers * PAGE_SIZE, 2 ** 32 - PAGE_SIZE);
    const status = await calculateScatterGatherList(t, adapter, 0, 0, most, out, 0);
    channel.listBytes = t.u32(out);
    return status;
  });
}

async function configureSystemProfile(
  t: WdmThread,
  enabler: Enabler,
  config: number,
  direction: number,
): Promise<number> {
  if (config === 0) failCall(t, "ProfileConfig is NULL");
  const read = (field: Field): number => get(t, config, field);
  if (read(SYSTEM_CONFIG.Size) !== SYSTEM_CONFIG.bytes) failCall(t, "its Size is wrong");
  const resource = read(SYSTEM_CONFIG.DmaDescriptor);
  if (resource === 0) failCall(t, "DmaDescriptor is NULL");
  if (!isDirection(direction)) return STATUS_INVALID_PARAMETER;
  const channel = channelOf(t, enabler, direction);
  if (channel.adapter) failCall(t, "that direction has its adapter already");
  const { Channel, RequestLine } = nt.CM_PARTIAL_RESOURCE_DESCRIPTOR.u.DmaV3;
  return getAdapter(t, enabler, channel, {
    Version: DEVICE_DESCRIPTION_VERSION3,
    DemandMode: read(SYSTEM_CONFIG.DemandMode),
    AutoInitialize: read(SYSTEM_CONFIG.LoopedTransfer),
    DmaWidth: read(SYSTEM_CONFIG.DmaWidth),
    DeviceAddress: get64(t, config, SYSTEM_CONFIG.DeviceAddress),
    InterfaceType: nt.Internal,
    DmaChannel: get(t, resource, Channel),
    DmaRequestLine: get(t, resource, RequestLine),
  });
}

async function putAdapters(t: WdmThread, enabler: Enabler): Promise<void> {
  for (const channel of channelsOf(t, enabler)) {
    if (channel.adapter) await putDmaAdapter(t, channel.adapter);
    channel.adapter = 0;
  }
}

function freeChannels(t: WdmThread, enabler: Enabler): void {
  for (const { address } of channelsOf(t, enabler)) t.free(address, SHARED_STATE);
}

ENABLER.behaves({
  dispose: putAdapters,
  destroy: freeChannels,
  async startDma(t, enabler) {
    let status = await callEvent(t, enabler.fill, enabler.address);
    enabler.fillFailed = Number(!succeeded(status));
    if (enabler.fillFailed) return status;
    status = await callEvent(t, enabler.enable, enabler.address);
    enabler.enableFailed = Number(!succeeded(status));
    return enabler.enableFailed ? status : callEvent(t, enabler.start, enabler.address);
  },
  async stopDma(t, { address, stop, disable, flush, fillFailed, enableFailed }) {
    const callbacks = [stop, fillFailed ? 0 : disable, fillFailed || enableFailed ? 0 : flush];
    const statuses: number[] = [];
    for (const callback of callbacks) statuses.push(await callEvent(t, callback, address));
    return statuses.find((status) => !succeeded(status));
  },
});

function channelQuery(field: "adapter" | "fragmentLimit"): Family["functions"][string] {
  return upToDispatch(
    ENABLER.method((t, enabler, direction: number) =>
      isDirection(direction)
        ? channelOf(t, enabler, direction)[field]
        : failCall(t, `${direction} is no direction`),
    ),
  );
}

export const ENABLER_FUNCTIONS: Family["functions"] = {
  WdfDmaEnablerCreate: atPassive(DEVICE.method(create)),
  WdfDmaEnablerConfigureSystemProfile: atPassive(ENABLER.method(configureSystemProfile)),
  WdfDmaEnablerGetMaximumLength: upToDispatch(ENABLER.method((_, it) => it.maximumLength)),
  WdfDmaEnablerGetMaximumScatterGatherElements: upToDispatch(
    ENABLER.method((_, enabler) => enabler.maximumElements),
  ),
  WdfDmaEnablerSetMaximumScatterGatherElements: atPassive(
    ENABLER.method((_, enabler, count: bigint) => {
      if (count === 0n) return;
      enabler.maximumElements = Math.min(Number(count), wdf.WDF_DMA_ENABLER_UNLIMITED_FRAGMENTS);
    }),
  ),
  WdfDmaEnablerGetFragmentLength: channelQuery("fragmentLimit"),
  WdfDmaEnablerWdmGetDmaAdapter: channelQuery("adapter"),
};
