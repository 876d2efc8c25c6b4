// This folder is what KMDF gives a driver of its device's hardware: the lists of resources, and
// interrupt objects. Each of those has the line, or one message.
import type { Family } from "../../wdm/family.js";
import { INTERRUPT_FUNCTIONS } from "./interrupts.js";
import { RESOURCE_FUNCTIONS } from "./resources.js";

export const WDF_HARDWARE: Family = {
  title: "KMDF interrupts and resources",
  functions: { ...RESOURCE_FUNCTIONS, ...INTERRUPT_FUNCTIONS },
  rules: {
    "wdf-interrupt-not-connected":
      "An interrupt is locked or reported on while it is not connected.",
    "wdf-interrupt-call-at-device-irql":
      "A warning: a function whose page allows DISPATCH_LEVEL at most is called above it, where it works.",
    "wdf-interrupt-without-callback": "An interrupt's DPC or work item is queued, and it has none.",
  },
};
