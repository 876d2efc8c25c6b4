import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { Code, DmadError } from "./protocol/error.js";

/** PowerShell writes UTF-16 and Notepad a byte-order mark. Our text files all start with ASCII. */
export function detectEncoding([first, second]: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "utf-16be";
  return "utf-8";
}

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

export function readTextFile(what: string, path: string): string {
  const bytes = readUserFile(what, path);
  // `copy` ends a text file with Ctrl-Z.
  return new TextDecoder(detectEncoding(bytes)).decode(bytes).split("\x1a", 1)[0] ?? "";
}
