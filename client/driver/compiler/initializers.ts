// C++ variables whose first value takes code to compute. The compiler lists that code in the section
// `.CRT$XCU`, for a C runtime to call, and a driver has none. Some drivers call it themselves: they
// put a marker in `.CRT$XCA` and one in `.CRT$XCZ`, and rely on the linker to sort those sections
// by name and join them.
import { CompileError } from "./errors.js";
import type { IrVariable } from "./ir/model.js";
import type { ObjectFile } from "./object-file.js";

export const INITIALIZER_SECTION = ".CRT$XCU";

export function isInTable({ section }: IrVariable): boolean {
  return section?.startsWith(".CRT$") ?? false;
}

/**
 * Whether such a variable is set in a driver with no markers depends on MSVC's optimiser. Either
 * guess could give a wrong result, so the driver is refused.
 */
export function requireInitializersRun(files: readonly ObjectFile[]): void {
  const isMarker = (each: IrVariable): boolean =>
    isInTable(each) && each.section !== INITIALIZER_SECTION;
  if (files.some(({ variables }) => variables.some(isMarker))) return;
  const errors = files
    .filter(({ variables }) => variables.some(isInTable))
    .map(({ functions, source }) => {
      const names = functions.flatMap(({ symbol }) => /^\?\?__E\??(\w+)/.exec(symbol)?.[1] ?? []);
      return `${source}: error: code must run to initialise ${names.join(", ") || "a variable"}, and Windows runs none for a driver (LNK4210). Use a constexpr initialiser, or do it in DriverEntry.`;
    });
  if (errors.length > 0) throw new CompileError(errors.join("\n"));
}
