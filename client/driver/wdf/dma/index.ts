// This folder is KMDF's DMA: enablers, transactions and common buffers. It makes the calls to the
// DMA table that KMDF makes, so the machine's verifier, its queues and its cancel race all apply.
//
//   types.ts, misuse.ts                 the objects; the states that a call needs, and the warnings
//   enabler.ts, common-buffer.ts        adapters and their power callbacks; shared memory
//   initialize.ts, fragments.ts         giving a transaction its buffer; dividing that up
//   transaction.ts                      a transaction's states, whatever its profile
//   scatter-gather.ts, packet.ts        the table calls of each profile. System DMA is a kind of packet
//   transaction-functions.ts            the WdfDmaTransaction functions
//
// 1. KMDF takes no lock for a transaction's state, so a function that changes it lets other threads
//    run first, and counts as a plain write of the driver's. Cancelling may overlap with the rest.
// 2. Once an allocation has succeeded its routine may have run, and the driver may have deleted the
//    transaction. Nothing touches it after that call.
// 3. Misuse that stops Windows is an error. Misuse that only breaks into the debugger, after which
//    KMDF returns a failure, is a warning, and the driver gets that failure.
import type { Family } from "../../wdm/family.js";
import { COMMON_BUFFER_FUNCTIONS } from "./common-buffer.js";
import { ENABLER_FUNCTIONS } from "./enabler.js";
import { TRANSACTION_FUNCTIONS } from "./transaction-functions.js";

export const WDF_DMA: Family = {
  title: "KMDF DMA",
  functions: { ...ENABLER_FUNCTIONS, ...TRANSACTION_FUNCTIONS, ...COMMON_BUFFER_FUNCTIONS },
  rules: {
    "wdf-transaction-state":
      "A DMA transaction is in the wrong state for a call, or for its deletion.",
    "wdf-transaction-waiting":
      "A DMA transaction is completed, or its reservation used or ended, while it waits for the adapter.",
    "wdf-enabler-not-configured": "A system profile is used before it has been configured.",
    "wdf-cancel-after-end": "A DMA transaction is cancelled once it has ended.",
    "wdf-dma-unsupported": "A call needs DMA version 3, or another profile.",
    "wdf-dma-refused": "KMDF refuses a DMA call's arguments, or its timing.",
  },
};
