import { FaultKind } from "../../../gen/dma/v1/profile_pb.js";
import { requireKnownKeys } from "../../spelling.js";
import type { Thread } from "../../thread.js";
import { countingBytes } from "../bytes.js";
import { createVirtioDevice, VIRTIO_KEYS, type VirtioOptions } from "./pci.js";

/**
 * Creates a virtio entropy device. So that a test knows what to expect, its bytes are not random: byte n
 * since its last reset is n modulo 251.
 */
export async function virtioRng(
  k: Thread,
  options: VirtioOptions = {},
): Promise<{ device: bigint }> {
  requireKnownKeys("virtioRng's options", options, VIRTIO_KEYS);
  return createVirtioDevice(
    k,
    {
      type: 4,
      legacyId: 0x1005,
      queues: ["writes"],
      state: { next: 0 },
      use({ state: { own } }, { room, fault, faultAmount }) {
        // The device may give fewer bytes than there is room for, but must give one.
        const short = Math.min(room, Number(faultAmount) || Math.ceil(room / 2));
        const bytes = countingBytes(fault === FaultKind.SHORT_TRANSFER ? short : room, own.next);
        own.next += bytes.length;
        return bytes;
      },
    },
    options,
  );
}
