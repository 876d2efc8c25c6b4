// The verifier's vocabulary: the catalogue of rules here, and in refusal.ts how a finding is worded.
// The checks themselves lie beside the operations that they guard.

import { Severity } from "../../gen/dma/v1/common_pb.js";

interface RuleDefinition {
  readonly severity: Severity;
  /** Parameter 1 of bug check 0xE6. Only where Windows documents one. */
  readonly subcode: number | undefined;
}

const error = (subcode?: number): RuleDefinition => ({ severity: Severity.ERROR, subcode });
const warning: RuleDefinition = { severity: Severity.WARNING, subcode: undefined };

/** The catalogue. docs/verifier.md explains each rule. */
export const RULES = {
  "flush-too-long": error(0x00),
  "common-buffer-freed-twice": error(0x03),
  "channel-freed-twice": error(0x04),
  "registers-freed-twice": error(0x05),
  "list-put-twice": error(0x06),
  "adapter-put-with-common-buffers": error(0x07),
  "adapter-put-with-channel": error(0x08),
  "adapter-put-with-registers": error(0x09),
  "adapter-put-with-lists": error(0x0a),
  "second-channel": error(0x0b),
  "list-needs-too-many-registers": error(0x0c),
  "missing-flush": error(0x0d),
  "buffer-not-locked": error(0x0e),
  "buffer-overrun": error(0x0f),
  "registers-freed-while-mapped": error(0x10),
  "wrong-irql": error(0x13),
  "irql-too-high": error(0x13),
  "too-many-registers": error(0x15),
  "flush-of-unmapped-buffer": error(0x16),
  "adapter-already-put": error(0x18),
  "null-adapter": error(0x19),
  "address-outside-mdl": error(0x1b),
  "mapped-twice": error(0x1d),
  "transfer-past-mdl": error(0x1f),
  "flush-of-unmapped-registers": error(0x20),
  "zero-length-transfer": error(0x21),
  "no-system-address": error(0x22),
  "flush-while-running": error(0x23),
  "buffer-too-short": error(0x24),
  "unknown-description-version": error(0x25),
  "iommu-fault": error(0x26),

  "invalid-handle": error(),
  "invalid-parameter": error(),
  "use-after-free": error(),
  "freed-while-in-use": error(),
  "mismatched-arguments": error(),
  "wrong-adapter-kind": error(),
  "wrong-release-routine": error(),
  "wrong-allocation-action": error(),
  "context-not-initialised": error(),
  "context-in-use": error(),
  "device-object-busy": error(),
  "allocation-inside-adapter-control": error(),
  "adapter-put-with-waiters": error(),
  "channel-not-held": error(),
  "domain-change-while-mapped": error(),
  "cache-enabled-mismatch": error(),
  "adapter-not-held": warning,
  "cache-enabled-omitted": warning,
  "empty-flush": warning,

  "buffer-overread": error(),
  "cpu-write-lost": error(),
  "stale-read": error(),
  "access-after-unmap": error(),
  "access-outside-memory": error(),
  "address-beyond-device-width": error(),
  "wrong-transfer-direction": error(),
  "too-many-descriptors": error(),
  "misaligned-transfer": error(),
  "device-busy": error(),
  "register-outside-block": error(),
  "bad-register-width": error(),
  "register-access-powered-down": error(),
  "bad-interrupt-message": error(),
  "memory-limit-reached": error(),
  "access-without-mapping": warning,
  "read-before-flush": warning,
  "write-after-map": warning,
  "unmapped-while-device-runs": warning,

  "assertion-failed": error(),
  "routine-failed": error(),
  "lock-acquired-twice": error(),
  "lock-not-held": error(),
  "ended-with-lock-held": error(),
  "bad-irql-change": error(),
  "kernel-call-at-high-irql": error(),
  "kernel-call-at-low-irql": error(),
  "semaphore-limit-exceeded": error(),
  "work-item-queued-twice": error(),
  "interrupt-storm": error(),
  "interrupt-disowned": error(),
  "interrupt-wrongly-claimed": error(),
  "thread-limit-reached": error(),
  "request-completed-twice": error(),
  "request-completed-while-mapped": error(),
  "request-completed-with-cancel-routine": error(),
  "request-completed-before-cancel-routine": error(),
  "request-completed-under-spin-lock": error(),
  "request-completed-with-invalid-status": error(),
} as const satisfies Record<string, RuleDefinition>;

export type Rule = keyof typeof RULES;
