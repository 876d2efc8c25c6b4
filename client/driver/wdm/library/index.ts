// This folder is the kernel's run-time library: debugging, text, numbers, versions and the registry.
// format.ts and scan.ts have Windows' dialects of printf and scanf, which the families share.
import type { Family } from "../family.js";
import { DEBUGGING } from "./debugging.js";
import { REGISTRY } from "./registry.js";
import { STDIO } from "./stdio.js";
import { STDLIB } from "./stdlib.js";
import { STRINGS } from "./strings.js";
import { SYSTEM } from "./system.js";

export const LIBRARY: readonly Family[] = [DEBUGGING, STDIO, STDLIB, STRINGS, SYSTEM, REGISTRY];
