// Says why a driver does not build, where its project knows more than the compiler does.
import { CompileError } from "../compiler/errors.js";
import { ownHeaders } from "../compiler/index.js";
import { explainAbsentHeader } from "./build-steps.js";
import { explainPortHeader, explainRegistration } from "./port-drivers.js";
import type { DriverProject } from "./read-project.js";

/** Awaits a compile, and explains the headers that it lacks. */
export async function explained<T>(project: DriverProject, compile: Promise<T>): Promise<T> {
  try {
    return await compile;
  } catch (error) {
    if (!(error instanceof CompileError)) throw error;
    // One that stands under a false #if is in no message.
    const absent = project.absentHeaders.filter((name) =>
      new RegExp(`(^|[\\s'"</\\\\])${name.replace(/\W/g, "\\$&")}\\b`, "i").test(error.message),
    );
    const port = absent.map((name) => explainPortHeader(project, name)).find(Boolean);
    if (port) throw new CompileError(port);
    const steps = absent.flatMap((name) => explainAbsentHeader(project.steps, name) ?? []);
    throw new CompileError([...project.notes, error.message, ...steps].join("\n"));
  }
}

/** Fails as the linker would, if what nobody supplies should have come from a library. */
export function requireLibraries(project: DriverProject, missing: readonly string[]): void {
  const miniport = missing.map((name) => explainRegistration(name, "it")).find(Boolean);
  if (miniport) throw new CompileError(miniport);
  const { absentLibraries } = project;
  if (absentLibraries.length === 0 || missing.length === 0) return;
  const ofKernel = new Set([...ownHeaders().values()].join("\n").match(/\w+/g));
  const owed = missing.filter((name) => !KERNEL_NAME.test(name) && !ofKernel.has(name));
  if (owed.length === 0) return;
  throw new CompileError(
    `The driver links ${absentLibraries.join(" and ")}, which no project nearby builds, and so lacks ${owed.join(", ")}. Give the library's project or its sources after the driver's.`,
  );
}

/** The kernel has many more functions than dmad's headers declare. */
const KERNEL_NAME = /^(Wdf|Io|Ke|Ex|Mm|Rtl|Zw|Nt|Ob|Ps|Po|Hal|Se)[A-Z][a-z]/;
