// IRP_MN_FILTER_RESOURCE_REQUIREMENTS, in which a driver may ask for fewer messages than its device does.
import { InterruptKind } from "../../../../gen/dma/v1/pci_pb.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { warn } from "../enter.js";
import { get, set, setAll, succeeded } from "../fields.js";
import { freePool, POOL_BLOCK } from "../io/pool.js";
import { alternativesOf, encodeRequirements } from "../pnp/child-resources.js";
import { sendPnpTo } from "../pnp/irps.js";
import { PNP_TAG } from "../pnp/queries.js";
import { blockFacts } from "./resource-lists.js";
import { interruptOf, loadResources, registerBlocksOf, requestLineOf } from "./resources.js";

const { IO_RESOURCE_DESCRIPTOR: DESCRIPTOR } = nt;
const { Generic, Interrupt, DmaV3 } = DESCRIPTOR.u;
const TOKEN = nt.CM_RESOURCE_INTERRUPT_MESSAGE_TOKEN;

type Describe = (descriptor: number) => void;

/** `asked` is the number of messages that the device's capability has. */
function interruptsWanted(t: WdmThread, asked: number): Describe[] {
  const { kind, messages, levelSensitive } = interruptOf(t);
  const line: Describe = (at) => {
    const shared = levelSensitive || messages > 0;
    setAll(t, at, DESCRIPTOR, {
      Option: messages ? nt.IO_RESOURCE_ALTERNATIVE : 0,
      Type: nt.CmResourceTypeInterrupt,
      ShareDisposition: shared ? nt.CmResourceShareShared : nt.CmResourceShareDeviceExclusive,
      Flags: shared ? nt.CM_RESOURCE_INTERRUPT_LEVEL_SENSITIVE : nt.CM_RESOURCE_INTERRUPT_LATCHED,
    });
    set(t, at, Interrupt.MaximumVector, -1);
  };
  const some = (count: number) => (at: number) => {
    const Flags = nt.CM_RESOURCE_INTERRUPT_LATCHED | nt.CM_RESOURCE_INTERRUPT_MESSAGE;
    setAll(t, at, DESCRIPTOR, { Type: nt.CmResourceTypeInterrupt, Flags });
    setAll(t, at, Interrupt, { MinimumVector: TOKEN - count + 1, MaximumVector: TOKEN });
  };
  if (kind === InterruptKind.MSI) return [some(asked), line];
  if (kind === InterruptKind.MSI_X) return [...Array<Describe>(asked).fill(some(1)), line];
  return [line];
}

/** It is in pool, since a driver may free it and put another in its place. */
function createRequirements(t: WdmThread, asked: number): number {
  const RequestLine = requestLineOf(t);
  const wanted: Describe[] = registerBlocksOf(t).map((block) => (at) => {
    const { Length, ...facts } = blockFacts(block);
    setAll(t, at, DESCRIPTOR, facts);
    const MaximumAddress = block.address + block.length - 1;
    setAll(t, at, Generic, { Length, Alignment: 1, MinimumAddress: block.address, MaximumAddress });
  });
  wanted.push(...interruptsWanted(t, asked));
  if (RequestLine !== undefined) {
    wanted.push((at) => {
      setAll(t, at, DESCRIPTOR, { Type: nt.CmResourceTypeDma, Flags: nt.CM_RESOURCE_DMA_V3 });
      setAll(t, at, DmaV3, { RequestLine });
    });
  }
  const interfaceType = RequestLine === undefined ? nt.PCIBus : nt.Internal;
  const bytes = encodeRequirements({ interfaceType, busNumber: 0, slotNumber: 0 }, [
    wanted.map(() => new Uint8Array(DESCRIPTOR.bytes)),
  ]);
  const list = t.allocate(bytes.length, { kind: POOL_BLOCK, tag: PNP_TAG });
  t.setBytes(list, bytes);
  for (const [index, at] of (alternativesOf(t, list)[0] ?? []).entries()) {
    set(t, at, DESCRIPTOR.ShareDisposition, nt.CmResourceShareDeviceExclusive);
    wanted[index]?.(at);
  }
  return list;
}

/** How many messages the first alternative asks for. */
function messagesIn(t: WdmThread, list: number): number {
  let count = 0;
  for (const at of alternativesOf(t, list)[0] ?? []) {
    if (get(t, at, DESCRIPTOR.Type) !== nt.CmResourceTypeInterrupt) continue;
    if (!(get(t, at, DESCRIPTOR.Flags) & nt.CM_RESOURCE_INTERRUPT_MESSAGE)) continue;
    count += Math.max(TOKEN - get(t, at, Interrupt.MinimumVector) + 1, 0);
  }
  return count;
}

/** The device never gets more messages than it had been given. With none, it gets its line. */
export async function filterRequirements(t: WdmThread, pdo: number): Promise<void> {
  const { device } = t.context.driver;
  if (device === 0n) return;
  const { kind, messages, asked } = interruptOf(t);
  const offered = createRequirements(t, asked);
  const { Parameters } = nt.IO_STACK_LOCATION;
  const minor = nt.IRP_MN_FILTER_RESOURCE_REQUIREMENTS;
  const { status, information } = await sendPnpTo(t, pdo, minor, (location, irp) => {
    set(t, location, Parameters.FilterResourceRequirements.IoResourceRequirementList, offered);
    setAll(t, irp, nt.IRP.IoStatus, { Status: nt.STATUS_SUCCESS, Information: offered });
  });
  const dropped = information === 0n && t.blockAt(offered)?.address === offered;
  if (dropped && succeeded(status))
    await warn(
      t,
      "resource-requirements-lost",
      "IRP_MN_FILTER_RESOURCE_REQUIREMENTS succeeded with 0 for its Information, which held the list of what the device needs. On Windows the device may get no resources.",
    );
  const list = dropped ? offered : Number(information);
  const wanted = succeeded(status) ? list && messagesIn(t, list) : messages;
  if (list) freePool(t, list);
  if (wanted >= messages) return;
  await t.k.assignInterrupts({
    device,
    kind: wanted ? kind : InterruptKind.LINE,
    messages: wanted,
  });
  await loadResources(t);
}
