// What a job of `dmad check` loads: the compiled driver, and its device.
import { existsSync } from "node:fs";
import { compileDriver } from "../../client/driver/index.js";
import { nearest } from "../../client/spelling.js";
import type { MakeDevice, Workload } from "../checks/harness.js";
import type { VariantId } from "../checks/plan.js";
import { VariantSearch } from "../checks/variant-search.js";
import { printable, printableLines } from "../report/printable.js";
import { rethrowCompileError } from "./compile-error.js";
import { UsageError } from "./options.js";
import { compileOptionsOf, type ProjectArguments } from "./project-flags.js";
import type { LoadedSubject } from "./search/job.js";

/** The command's flags as plain data, which a job can be sent. */
export interface DriverSubject extends ProjectArguments {
  readonly kind: "driver";
  readonly paths: readonly string[];
  readonly device?: string | undefined;
  readonly workload: Workload;
  /** What to search. Without it the job only compiles. */
  readonly variant?: VariantId;
}

/** All the jobs of a process are about one driver. */
let loaded: Promise<VariantSearch> | undefined;

/** `note` prints on standard error. */
export async function loadDriver(
  subject: DriverSubject,
  note: (text: string) => void,
): Promise<LoadedSubject> {
  loaded ??= compile(subject, note);
  const variants = await loaded;
  const { variant } = subject;
  return async (options, explore) =>
    variant ? variants.search(variant, options, explore) : { result: undefined };
}

async function compile(
  subject: DriverSubject,
  note: (text: string) => void,
): Promise<VariantSearch> {
  const device = await loadDevice(subject.device);
  const driver = await compileDriver(compileOptionsOf(subject.paths, subject)).catch(
    (error: unknown) => rethrowCompileError(error, note),
  );
  const { warnings, missing } = driver;
  if (warnings) note(printableLines(warnings.trimEnd()));
  if (missing.length > 0)
    note(printable(`dmad lacks these, which fail if used: ${missing.join(", ")}.`));
  return new VariantSearch(driver, device, subject.workload);
}

async function loadDevice(name: string | undefined): Promise<MakeDevice | undefined> {
  if (name === undefined) return undefined;
  const { NAMED_DEVICES } = await import("../../client/devices/named.js");
  if (NAMED_DEVICES.has(name)) return NAMED_DEVICES.get(name);
  if (/^[\w-]+$/.test(name) && !existsSync(name)) {
    const names = [...NAMED_DEVICES.keys()];
    const meant = nearest(name, names);
    const advice = meant ? `Did you mean ${meant}?` : `Those that ship are ${names.join(", ")}.`;
    throw new UsageError(`There is no device module or model ${name}. ${advice}`);
  }
  const { loadFunction } = await import("./load-scenario.js");
  return loadFunction<MakeDevice>("device", name, "default");
}
