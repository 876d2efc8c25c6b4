/** The bytes in a page, which is also what one map register maps. */
export const PAGE_SIZE = 4096;

/** The IRQL of an ordinary thread, which may wait. */
export const PASSIVE_LEVEL = 0;
/** The IRQL of a DPC, of an execution routine, and of the holder of a spin lock. */
export const DISPATCH_LEVEL = 2;

/**
 * A flag of the Ex allocation calls: never queue. The call fails at once if its resources are not
 * free, and otherwise runs its routine, if it has one, on the caller's thread.
 */
export const DMA_SYNCHRONOUS_CALLBACK = 1;
/** A flag of the Ex allocation calls: bounce pages start as zeros, not as stale bytes. */
export const DMA_ZERO_BUFFERS = 2;
/** A flag of the Ex allocation calls: a mapping that would bounce gives `NOT_SUPPORTED`. */
export const DMA_FAIL_ON_BOUNCE = 4;

/** Where a device writes an interrupt message. What it writes is the message's vector. */
export const MESSAGE_ADDRESS = 0xfee0_0000;
/** The vector of message 0. It is a multiple of 32, since MSI puts the number in the low bits. */
export const FIRST_MESSAGE_VECTOR = 0x60;
/** An entry of an MSI-X table: its size, the offsets of its fields, and the bit of `control`. */
export const MSI_X_ENTRY = { bytes: 16, address: 0, data: 8, control: 12, masked: 1 } as const;
