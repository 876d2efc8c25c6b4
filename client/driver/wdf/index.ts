// This folder is KMDF. It is a WDM driver on wdm/, written in TypeScript, and keeps to the rules at
// the top of wdm/index.ts: all of its state is in the driver's memory or in the machine.
//
//   records.ts, handles.ts      records in memory; types of object, their hooks and their handles
//   attributes.ts, objects.ts   contexts; creating, deleting and referencing
//   violations.ts, waiting.ts   reporting a misuse and calling the driver; waiting and deferring
//
// 1. The framework has no locks of its own. What KMDF does under one is done here between two
//    machine calls. A function begins with `enter` if its result depends on other threads.
// 2. Anything may have changed after an `await`. An object is still there only if a reference is held.
// 3. A view of a record belongs to its thread. A routine captures addresses, and makes its own views.
import type { Family } from "../wdm/family.js";
import { WDF_OBJECTS } from "./object-functions.js";

export const KMDF: readonly Family[] = [WDF_OBJECTS];
