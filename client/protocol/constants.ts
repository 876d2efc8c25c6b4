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
