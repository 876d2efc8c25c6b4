export const PAGE_SIZE = 4096;

export const PASSIVE_LEVEL = 0;
export const DISPATCH_LEVEL = 2;

export const DMA_SYNCHRONOUS_CALLBACK = 1;
export const DMA_ZERO_BUFFERS = 2;
export const DMA_FAIL_ON_BOUNCE = 4;
