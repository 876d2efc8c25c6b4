/// <reference lib="esnext.disposable" preserve="true" />
/// <reference types="node" preserve="true" />

// `dmad/driver`: all of client/driver/, and the checks, which need the explorer.
// What this file exports stays compatible from release to release.
import type { CompiledDriver } from "../../client/driver/index.js";
import type { CheckReport } from "../report/checks-report.js";
import type { CheckOptions } from "./index.js";

export * from "../../client/driver/index.js";
export type { CheckReport, CheckSummary } from "../report/checks-report.js";
export { CheckError } from "./check-error.js";
export type { CheckOptions } from "./index.js";

/**
 * Runs the checks of `dmad check` in this process. Rejects with a `CheckError` if a schedule fails,
 * or if the run is inconclusive.
 *
 * ```ts
 * const driver = await compileDriver({ project: "x.vcxproj" });
 * await checkDriver(driver, { device: edu, requests: ["read:4096"], preemptionBound: 1 });
 * ```
 */
export async function checkDriver(
  driver: CompiledDriver,
  options: CheckOptions = {},
): Promise<CheckReport> {
  // A device model in a process of its own imports this file too, and needs no explorer.
  return (await import("./index.js")).runChecks(driver, options);
}
