import type { Family } from "../family.js";

export const DMA: readonly Family[] = [];
