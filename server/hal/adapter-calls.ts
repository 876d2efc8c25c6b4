import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { DeviceDescription } from "../../gen/dma/v1/adapters_pb.js";
import { NtStatus } from "../../gen/dma/v1/common_pb.js";
import { WindowsVersion } from "../../gen/dma/v1/profile_pb.js";
import { malformed } from "../base/arguments.js";
import type { Init } from "../base/base.js";
import { stateOf } from "../base/footprint.js";
import { changeDevice, type Device, readDevice } from "../hardware/device.js";
import { refuse, say } from "../verifier/refusal.js";
import { ADAPTER, Adapter, type AdapterTraits, type SystemDma, Table } from "./adapter.js";
import { freeIfDeserted } from "./domains.js";
import type { Hal } from "./hal.js";

const PCI_BUS = 5;
const ADAPTER_INFO_SYNCHRONOUS_CALLBACK = 1;
const ADAPTER_INFO_API_BYPASS = 2;
const TABLE_BYTES = {
  [Table.V1]: 104,
  [Table.V2]: 128,
  [Table.V3]: 232,
  [Table.V3_EXTENDED]: 312,
  [Table.V3_FROM_MDL]: 320,
};
/** By DMA_WIDTH. WidthNoWrap moves bytes. */
const UNIT_BYTES = [1, 2, 4, 8, 1];

export function ioGetDmaAdapter(
  m: Hal,
  { device: handle, description }: RequestOf<"ioGetDmaAdapter">,
): Init<ResponseOf<"ioGetDmaAdapter">> {
  if (!description) throw malformed("description is missing.");
  const device = readDevice(m, handle);
  const traits = traitsOf(m, device, description);
  if (typeof traits === "string" || m.faults.allocationFails()) {
    edit(m).lastNullAdapter = {
      call: m.here(),
      why: typeof traits === "string" ? traits : "a fault was injected",
    };
    return {};
  }
  const adapter = m.handles.add(ADAPTER, (made) => new Adapter(made, device, traits));
  edit(m.adapters).add(adapter);
  return {
    adapter: adapter.handle,
    numberOfMapRegisters: traits.registerLimit,
    operationsVersion: Math.min(traits.table, Table.V3),
    operationsSize: TABLE_BYTES[traits.table],
  };
}

/** Or why the answer is NULL. That is no finding, since a driver may fairly probe. */
function traitsOf(m: Hal, device: Device, description: DeviceDescription): AdapterTraits | string {
  const { settings } = m;
  const { version, master, maximumLength } = description;
  if (version > 3) {
    throw refuse("unknown-description-version", say`description version ${version} is not 0 to 3.`);
  }
  if (version === 3 && settings.windowsVersion === WindowsVersion.WINDOWS_VERSION_7)
    return "Windows 7 has no version 3 table";
  const table: Table =
    version === 3 ? table3Of(settings.windowsVersion) : Math.max(version, Table.V1);

  const system = master ? undefined : systemDmaOf(device, description);
  if (system && (system.channel ?? 0) >= settings.systemDmaChannels)
    return "the system controller has no such channel";
  const addressWidth = master ? addressWidthOf(description) : settings.systemDmaAddressWidth;
  if (addressWidth < 24 || addressWidth > 64)
    return `dma_address_width was ${addressWidth}, not 24 to 64`;
  const scatterGather = master ? description.scatterGather : settings.systemDmaScatterGather;

  const neverBounces =
    master && scatterGather && addressWidth === 64 && !settings.bounceEverything && !settings.iommu;
  const usesRegisters = !(neverBounces && settings.nullMapRegisterBase);
  const registerLimit = Math.min(
    Math.ceil(maximumLength / PAGE_SIZE) + 1,
    settings.maxRegistersPerAdapter || Number.POSITIVE_INFINITY,
    usesRegisters ? settings.mapRegisters : m.limits.mapRegisters,
    // Leaves a narrow device half of its address space for common buffers.
    2 ** (addressWidth - 13),
  );
  return { table, addressWidth, scatterGather, registerLimit, usesRegisters, system };
}

function table3Of(windows: WindowsVersion): Table {
  if (windows >= WindowsVersion.WINDOWS_VERSION_11) return Table.V3_FROM_MDL;
  return windows >= WindowsVersion.WINDOWS_VERSION_10 ? Table.V3_EXTENDED : Table.V3;
}

function addressWidthOf(description: DeviceDescription): number {
  if (description.version === 3) return description.dmaAddressWidth;
  if (description.dma64BitAddresses) return 64;
  const pci = description.interfaceType === PCI_BUS && description.scatterGather;
  return description.dma32BitAddresses || pci ? 32 : 24;
}

function systemDmaOf(device: Device, description: DeviceDescription): SystemDma {
  const { version, dmaWidth, dmaRequestLine, dmaChannel, autoInitialize } = description;
  const unit = UNIT_BYTES[dmaWidth];
  if (!unit) throw refuse("invalid-parameter", say`dma_width ${dmaWidth} is not 0 to 4.`);
  if (version === 3 && dmaRequestLine !== device.requestLine) {
    throw refuse(
      "mismatched-arguments",
      say`device ${device.handle} is wired to request line ${device.requestLine}, not
        ${dmaRequestLine}.`,
    );
  }
  return { channel: version === 3 ? undefined : dmaChannel, unit, autoInitialize };
}

export function putDmaAdapter(m: Hal, adapter: Adapter): undefined {
  if (reportOutstanding(m, adapter)) return;
  adapter.nullBase?.end(m);
  // DeleteDevice looks for the adapters of its device.
  m.footprint?.read(stateOf(adapter.device));
  edit(m.adapters).delete(adapter);
  m.handles.free(adapter.handle);
}

/** Raises one finding for each kind of thing that is outstanding. */
function reportOutstanding(m: Hal, adapter: Adapter): boolean {
  const { handle, owner } = adapter;
  const holders = [...adapter.holders].filter((request) => !request.waiting);
  const memory = adapter.commonBuffers.oldest ?? [...adapter.vectors][0];
  const list = holders.find((request) => request.list && request.registers);
  // The owner's registers go with its channel, but only after a flush.
  const kept = holders.find(
    (request) =>
      !request.list &&
      request.registers &&
      (request !== owner || request.registers.batches.length > 0),
  );
  // A routine whose work is done may still be on its way out, on another processor.
  const channel = owner && !owner.waiting && owner.inUse ? owner : undefined;
  const waiter = owner?.waiting ? owner : adapter.queue.first;
  const mapped = kept ?? adapter.nullBase?.batches[0];

  const has = `adapter ${handle} still has`;
  if (memory) {
    m.report(
      "adapter-put-with-common-buffers",
      say`${has} ${adapter.commonBuffers.size} common buffers and ${adapter.vectors.size} vectors,
        the first from ${memory.call}. Free them first.`,
    );
  }
  if (channel) {
    m.report(
      "adapter-put-with-channel",
      say`${has} its channel held (${channel.call}). Free it first.`,
    );
  }
  if (mapped) {
    m.report(
      "adapter-put-with-registers",
      say`${has} map registers (${mapped.call}). Flush and free them first.`,
    );
  }
  if (list) {
    m.report(
      "adapter-put-with-lists",
      say`${has} a scatter/gather list (${list.call}). Put it first.`,
    );
  }
  if (waiter) {
    m.report(
      "adapter-put-with-waiters",
      say`${has} a waiting request (${waiter.call}). Cancel it first.`,
    );
  }
  return Boolean(memory ?? channel ?? mapped ?? list ?? waiter);
}

export function getDmaAlignment(_: Hal, adapter: Adapter): Init<ResponseOf<"getDmaAlignment">> {
  return { alignment: Math.max(adapter.device.alignment, adapter.traits.system?.unit ?? 1) };
}

export function getDmaAdapterInfo(
  _: Hal,
  { traits }: Adapter,
  request: RequestOf<"getDmaAdapterInfo">,
): Init<ResponseOf<"getDmaAdapterInfo">> {
  if (request.version !== 1) return { status: NtStatus.NOT_SUPPORTED };
  return {
    readDmaCounterAvailable: traits.system !== undefined,
    scatterGatherLimit: traits.scatterGather ? traits.registerLimit : 1,
    dmaAddressWidth: traits.addressWidth,
    flags: ADAPTER_INFO_SYNCHRONOUS_CALLBACK | (traits.usesRegisters ? 0 : ADAPTER_INFO_API_BYPASS),
    minimumTransferUnit: traits.system?.unit ?? 1,
  };
}

export function deleteDevice(m: Hal, request: RequestOf<"deleteDevice">): undefined {
  const device = changeDevice(m, request.device);
  const adapter = [...m.adapters].find((candidate) => candidate.device === device);
  if (adapter) {
    throw refuse(
      "freed-while-in-use",
      say`device ${device.handle} still has adapter ${adapter.handle}. Call PutDmaAdapter first.`,
    );
  }
  const user = device.signals.user;
  if (user) {
    throw refuse(
      "freed-while-in-use",
      say`the interrupt of device ${device.handle} is still connected or locked (${user}). Disconnect
        it first.`,
    );
  }
  device.release();
  edit(m.devices).delete(device);
  for (const domain of new Set([device.ownDomain, device.domain])) freeIfDeserted(m, domain);
  m.handles.free(device.handle);
}
