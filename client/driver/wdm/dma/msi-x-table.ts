// PCI_MSIX_TABLE_CONFIG_INTERFACE, by which a driver has the bus driver change its MSI-X table.
import { InterruptKind } from "../../../../gen/dma/v1/pci_pb.js";
import * as nt from "../../../../gen/wdm/layouts.js";
import { MSI_X_ENTRY } from "../../../protocol/constants.js";
import { bytesOf } from "../../runtime/values.js";
import type { WdmThread } from "../context.js";
import { atAnyIrql, type Family, type WdmFunction, withoutEffect } from "../family.js";
import { set, setAll } from "../fields.js";
import { deviceOf } from "./adapter.js";
import { interruptOf, msiXTableOf } from "./resources.js";

const { PCI_MSIX_TABLE_CONFIG_INTERFACE: INTERFACE } = nt;

export const GUID_MSIX_TABLE_CONFIG_INTERFACE = "1a6a460b-194f-455d-b34b-b84c5b05712b";

function hasEntry(t: WdmThread, entry: number): boolean {
  return interruptOf(t).kind === InterruptKind.MSI_X && entry < msiXTableOf(t).entries;
}

function registerOf(
  t: WdmThread,
  entry: number,
  field: number,
): { device: bigint; block: number; offset: number } {
  const { block, offset } = msiXTableOf(t);
  return { device: deviceOf(t), block, offset: offset + entry * MSI_X_ENTRY.bytes + field };
}

function masking(value: number): WdmFunction {
  return atAnyIrql(async (t, _pdo: number, entry: number) => {
    if (!hasEntry(t, entry)) return nt.STATUS_INVALID_PARAMETER;
    await t.k.writeRegister({ ...registerOf(t, entry, MSI_X_ENTRY.control), value });
    return nt.STATUS_SUCCESS;
  });
}

const ROUTINES = {
  InterfaceReference: withoutEffect(atAnyIrql(() => {})),
  InterfaceDereference: withoutEffect(atAnyIrql(() => {})),
  SetTableEntry: atAnyIrql(async (t, _pdo: number, entry: number, message: number) => {
    const { vector, messages } = interruptOf(t);
    if (!hasEntry(t, entry) || message >= messages) return nt.STATUS_INVALID_PARAMETER;
    await t.k.writeRegister({ ...registerOf(t, entry, MSI_X_ENTRY.data), value: vector + message });
    return nt.STATUS_SUCCESS;
  }),
  MaskTableEntry: masking(MSI_X_ENTRY.masked),
  UnmaskTableEntry: masking(0),
  GetTableEntry: atAnyIrql(
    async (t, _pdo: number, entry: number, messageOut: number, maskedOut: number) => {
      if (!hasEntry(t, entry)) return nt.STATUS_INVALID_PARAMETER;
      // The data and the control word, in one access.
      const both = { ...registerOf(t, entry, MSI_X_ENTRY.data), width: 8 };
      const { value } = await t.k.readRegister(both);
      await t.write(messageOut, bytesOf(value - BigInt(interruptOf(t).vector), 4));
      await t.write(maskedOut, bytesOf((value >> 32n) & BigInt(MSI_X_ENTRY.masked), 1));
      return nt.STATUS_SUCCESS;
    },
  ),
  GetTableSize: atAnyIrql(async (t, _pdo: number, sizeOut: number) => {
    await t.write(sizeOut, bytesOf(BigInt(msiXTableOf(t).entries), 4));
    return nt.STATUS_SUCCESS;
  }),
};

/** Answers the query for it. Undefined if the device has no MSI-X. A `size` may leave the last two out. */
export function fillMsiXInterface(
  t: WdmThread,
  address: number,
  size: number,
  pdo: number,
): number | undefined {
  if (msiXTableOf(t).entries === 0) return undefined;
  if (size < INTERFACE.GetTableEntry.offset) return nt.STATUS_INVALID_PARAMETER;
  const Size = Math.min(size, INTERFACE.bytes);
  t.check(address, Size, "write");
  setAll(t, address, INTERFACE, { Size, Version: 1, Context: pdo });
  for (const name of Object.keys(ROUTINES) as (keyof typeof ROUTINES)[]) {
    if (INTERFACE[name].offset + 8 <= Size)
      set(t, address, INTERFACE[name], t.instance.pointerTo(`MsiXTable.${name}`) as number);
  }
  return nt.STATUS_SUCCESS;
}

export const MSI_X_TABLE: Family = {
  title: "The MSI-X table",
  functions: Object.fromEntries(
    Object.entries(ROUTINES).map(([name, routine]) => [`MsiXTable.${name}`, routine]),
  ),
};
