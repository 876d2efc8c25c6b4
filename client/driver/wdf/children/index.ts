// This folder is a device's place among other devices, and above all the children of a bus driver.
//
//   settings.ts, kinds.ts              what a device keeps for this; which kind of device it is
//   entries.ts, lists.ts               child lists, and the functions on dynamic ones
//   pdo-functions.ts, life.ts          describing a child, static children; its creation and its end
//   forwarding.ts, properties.ts       a child's request in its bus's queue; a device's properties
//   queries.ts                         the PnP IRPs that ask something, which the rest answer:
//   capabilities.ts, relations.ts, interfaces.ts, resource-queries.ts and requirements.ts

import type { Family } from "../../wdm/family.js";
import { STATE_FUNCTIONS } from "./capabilities.js";
import { FORWARDING_FUNCTIONS } from "./forwarding.js";
import { INTERFACE_FUNCTIONS } from "./interfaces.js";
import { NOT_CREATED } from "./life.js";
import { LIST_FUNCTIONS } from "./lists.js";
import { PDO_FUNCTIONS } from "./pdo-functions.js";
import { RELATION_FUNCTIONS } from "./relations.js";
import { REQUIREMENT_FUNCTIONS } from "./requirements.js";
import { RESOURCE_CHANGES } from "./resource-queries.js";

export const WDF_CHILDREN: Family = {
  title: "KMDF children",
  functions: {
    ...LIST_FUNCTIONS,
    ...PDO_FUNCTIONS,
    ...STATE_FUNCTIONS,
    ...RELATION_FUNCTIONS,
    ...INTERFACE_FUNCTIONS,
    ...REQUIREMENT_FUNCTIONS,
    ...RESOURCE_CHANGES,
    ...FORWARDING_FUNCTIONS,
  },
  rules: { [NOT_CREATED]: "EvtChildListCreateDevice succeeds without creating a device." },
};
