// What a job of `dmad check` loads: the compiled driver, and the scenario around it.
import { compileDriver } from "../../client/driver/index.js";
import { statusName } from "../../client/driver/wdm/fields.js";

import { printable, printableLines } from "../report/printable.js";
import { type CheckPlan, checkScenario, loadDevice, parseRequest } from "./check-scenario.js";
import { rethrowCompileError } from "./compile-error.js";
import { compileOptionsOf, type ProjectArguments } from "./project-flags.js";
import type { LoadedSubject } from "./search/job.js";

/** The command's flags as plain data, which a job can be sent. */
export interface DriverSubject extends Omit<CheckPlan, "device" | "request">, ProjectArguments {
  readonly kind: "driver";
  readonly paths: readonly string[];
  readonly device?: string | undefined;
  readonly request?: readonly string[] | undefined;
}

/** `note` prints on standard error. */
export async function loadDriver(
  subject: DriverSubject,
  note: (text: string) => void,
): Promise<LoadedSubject> {
  const device = await loadDevice(subject.device);
  const driver = await compileDriver(compileOptionsOf(subject.paths, subject)).catch(
    (error: unknown) => rethrowCompileError(error, note),
  );
  const { warnings, missing } = driver;
  if (warnings) note(printableLines(warnings.trimEnd()));
  if (missing.length > 0)
    note(printable(`dmad lacks these, which fail if used: ${missing.join(", ")}.`));
  const request = subject.request?.map(parseRequest);
  const { scenario, misuse, statuses } = checkScenario(driver, { ...subject, device, request });
  return {
    scenario,
    coverage() {
      misuse.throwIfAborted();
      return {
        missing,
        statuses: Object.fromEntries(
          [...statuses].map(([name, seen]) => [name, [...seen].map(statusName).sort()]),
        ),
        unreached: driver.unreached(),
        lcov: driver.lcov(),
      };
    },
  };
}
