import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { legacyHookDecode } from "@exodus/bytes/encoding.js";
import { Code, DmadError } from "./protocol/error.js";

export function unreadable(what: string, path: string, error: unknown): DmadError {
  const { code, message } = error as NodeJS.ErrnoException;
  const reasons: Record<string, string> = {
    ENOENT: "there is no such file",
    EISDIR: "it is a folder",
    EACCES: "permission was denied",
  };
  return new DmadError(
    Code.INVALID_ARGUMENT,
    `Cannot read the ${what} ${path}: ${reasons[code ?? ""] ?? message}.`,
  );
}

/** The user's files that this process has read, so that the command line writes over none. */
export const filesRead = new Set<string>();

export function readUserFile(what: string, path: string): Buffer {
  try {
    const bytes = readFileSync(path);
    filesRead.add(resolve(path));
    return bytes;
  } catch (error) {
    throw unreadable(what, path, error);
  }
}

/**
 * PowerShell writes UTF-16 and Notepad UTF-8, each with a byte-order mark. `encoding` is for a file
 * with none.
 */
export function decodeText(
  what: string,
  path: string,
  bytes: Uint8Array,
  encoding: string = "utf-8",
): string {
  // `copy` ends a text file with Ctrl-Z.
  const [text = ""] = legacyHookDecode(bytes, encoding).split("\x1a", 1);
  if (!text.includes("\0")) return text;
  throw new DmadError(
    Code.INVALID_ARGUMENT,
    `The ${what} ${path} is not text, or is UTF-16 without a byte-order mark. Save it as UTF-8.`,
  );
}

export function readTextFile(what: string, path: string): string {
  return decodeText(what, path, readUserFile(what, path));
}
