// What a function driver must do with the PnP and power IRPs that the system sends it. Driver
// Verifier's I/O verification stops for these with bug check 0xC9.
import * as nt from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { statusName, succeeded } from "../fields.js";

/** How an IRP ended. */
interface Outcome {
  readonly status: number;
  readonly reachedBus: boolean;
}

const MUST_SUCCEED: readonly number[] = [
  nt.IRP_MN_STOP_DEVICE,
  nt.IRP_MN_CANCEL_STOP_DEVICE,
  nt.IRP_MN_REMOVE_DEVICE,
  nt.IRP_MN_CANCEL_REMOVE_DEVICE,
  nt.IRP_MN_SURPRISE_REMOVAL,
];

/** A driver may end an IRP by failing it. STATUS_NOT_SUPPORTED is no failure: every one starts so. */
function requirePassedDown(t: WdmThread, rule: string, name: string, outcome: Outcome): void {
  const { status, reachedBus } = outcome;
  if (reachedBus || (!succeeded(status) && status !== nt.STATUS_NOT_SUPPORTED)) return;
  t.fail(
    rule,
    `${name} was completed with ${statusName(status)}, and never reached the bus driver. A driver must pass down what it does not fail.`,
  );
}

export function checkPnpIrp(t: WdmThread, name: string, minor: number, outcome: Outcome): void {
  if (!succeeded(outcome.status) && MUST_SUCCEED.includes(minor))
    t.fail("pnp-irp-failed", `${name} must succeed, and ended with ${statusName(outcome.status)}.`);
  requirePassedDown(t, "pnp-irp-not-passed-down", name, outcome);
}

/** For IRP_MN_QUERY_POWER and IRP_MN_SET_POWER. A driver whose device `hasGone` may fail either. */
export async function checkPowerIrp(
  t: WdmThread,
  { minor, system, hasGone }: { minor: number; system: boolean; hasGone: boolean },
  outcome: Outcome,
): Promise<void> {
  if (hasGone) return;
  const sets = minor === nt.IRP_MN_SET_POWER;
  const name = `${sets ? "IRP_MN_SET_POWER" : "IRP_MN_QUERY_POWER"} for the ${system ? "system" : "device"}`;
  requirePassedDown(t, "power-irp-not-passed-down", name, outcome);
  if (!sets || succeeded(outcome.status)) return;
  // The policy owner has no other answer to the system's IRP if PoRequestPowerIrp fails.
  await t.k.reportFinding({
    rule: "power-irp-failed",
    message: `${name} must succeed, and ended with ${statusName(outcome.status)}.`,
    unlessAllocationFailed: true,
  });
}

export const PNP_IRP_RULES = {
  "pnp-irp-failed": "The driver fails a stop, a removal or the cancelling of either.",
  "pnp-irp-not-passed-down":
    "A PnP IRP is completed without a failure, and without the bus driver.",
  "power-irp-failed": "The driver fails `IRP_MN_SET_POWER`, and its device has not gone.",
  "power-irp-not-passed-down":
    "A power IRP is completed without a failure, and without the bus driver.",
};
