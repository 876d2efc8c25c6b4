// This folder is the kernel's run-time library: debugging, text, numbers, versions and the registry.
// format.ts and scan.ts have Windows' dialects of printf and scanf, which the families share.
import type { Family } from "../family.js";
import { BCRYPT } from "./bcrypt.js";
import { BUG_CHECK_CALLBACKS } from "./bug-check-callbacks.js";
import { DEBUGGING } from "./debugging.js";
import { MATH } from "./math.js";
import { PROCESSOR } from "./processor.js";
import { RECORDER } from "./recorder.js";
import { REGISTRY } from "./registry.js";
import { STDIO } from "./stdio.js";
import { STDLIB } from "./stdlib.js";
import { STRINGS } from "./strings.js";
import { SYSTEM } from "./system.js";
import { WMI_EVENTS } from "./wmi.js";

export const LIBRARY: readonly Family[] = [
  DEBUGGING,
  RECORDER,
  WMI_EVENTS,
  BUG_CHECK_CALLBACKS,
  STDIO,
  STDLIB,
  MATH,
  BCRYPT,
  STRINGS,
  SYSTEM,
  PROCESSOR,
  REGISTRY,
];
