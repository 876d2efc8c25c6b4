import { Code, DmadError } from "../../client/protocol/error.js";
import { printableLines } from "../report/printable.js";

/** By name, since a user's module may have got it from another copy of dmad. */
export const isCompileError = (error: unknown): error is Error =>
  error instanceof Error && error.name === "CompileError";

/**
 * Throws the error on, as one line. A compiler's messages go to `note` first, since editors read
 * them from the start of each line.
 */
export function rethrowCompileError(error: unknown, note: (text: string) => void): never {
  if (!isCompileError(error)) throw error;
  const message = error.message.trimEnd();
  const isLong = message.includes("\n");
  if (isLong) note(printableLines(message));
  throw new DmadError(Code.INVALID_ARGUMENT, isLong ? "The driver does not compile." : message);
}
