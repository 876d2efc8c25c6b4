import type { Family } from "../family.js";

export const SYNC: readonly Family[] = [];
