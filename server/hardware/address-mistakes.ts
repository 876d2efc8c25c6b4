import { PAGE_SIZE } from "../../client/protocol/constants.js";
import { hex } from "../../client/protocol/notation.js";
import { type Sentence, say } from "../verifier/refusal.js";
import type { Device } from "./device.js";
import type { Hardware } from "./hardware.js";
import type { Mapping } from "./mapping.js";
import { addressOf, pagesSpanned } from "./pages.js";

const UNSET = " Or the device was never given an address, or has forgotten it in D3.";
const PAGES_IN_32_BITS = 2 ** 20;

/** Names the live mapping that a stray access was probably meant for, and how it missed. */
export function explainAddress(
  m: Hardware,
  device: Device,
  page: number,
  inPage: number,
): Sentence | undefined {
  const untranslated = device.translated ? undefined : device.domain.logical.find(page)?.owner;
  if (untranslated) {
    return say`That is a logical address from ${untranslated.call}, but the device bypasses the
      IOMMU, so nothing translated it.`;
  }
  if (page >= PAGES_IN_32_BITS) return undefined;
  for (const { mappings } of m.memory.physical.owners()) {
    for (const mapping of mappings) {
      const whole = mapping.domain === device.domain && pageWithLowHalf(mapping, page, inPage);
      if (!whole) continue;
      const unset = page + inPage === 0 ? UNSET : "";
      return say`That is the low 32 bits of ${hex(addressOf(whole, inPage))}, which ${mapping.call}
        mapped. Give the device the high half too, or ask IoGetDmaAdapter for 32-bit addresses.${unset}`;
    }
  }
  return undefined;
}

/** The logical page above 4 GiB in which the mapping has a byte with this low half. */
function pageWithLowHalf(mapping: Mapping, low: number, inPage: number): number | undefined {
  const { logicalPage } = mapping;
  const { region, offset, length } = mapping.target;
  const first = logicalPage ?? region.firstFrame;
  const pages = logicalPage === undefined ? region.layout.frames : pagesSpanned(offset, length);
  const highHalf = Math.max(1, Math.ceil((first - low) / PAGES_IN_32_BITS));
  for (
    let page = low + highHalf * PAGES_IN_32_BITS;
    page < first + pages;
    page += PAGES_IN_32_BITS
  ) {
    const index =
      logicalPage === undefined
        ? region.layout.indexOf(page - first)
        : Math.floor(offset / PAGE_SIZE) + page - first;
    const byte = index * PAGE_SIZE + inPage;
    if (byte >= offset && byte < offset + length) return page;
  }
  return undefined;
}
