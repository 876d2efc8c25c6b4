// This folder is what KMDF gives a driver of its device's hardware: the lists of resources, and
// interrupt objects. A device has one interrupt line and no messages.
import type { Family } from "../../wdm/family.js";
import { INTERRUPT_FUNCTIONS } from "./interrupts.js";
import { RESOURCE_FUNCTIONS } from "./resources.js";

export const WDF_HARDWARE: Family = {
  title: "KMDF interrupts and resources",
  functions: { ...RESOURCE_FUNCTIONS, ...INTERRUPT_FUNCTIONS },
  rules: {
    "wdf-interrupt-not-connected":
      "An interrupt is used while it is not connected. It is only a warning where KMDF does nothing.",
    "wdf-interrupt-without-callback": "An interrupt's DPC or work item is queued, and it has none.",
  },
};
