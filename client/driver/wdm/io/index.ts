import type { Family } from "../family.js";

export const IO: readonly Family[] = [];
