// From the bytes that an editor on Windows saves to clean text with the same line numbers.
import { isUtf8 } from "node:buffer";
import { getBOMEncoding } from "@exodus/bytes/encoding.js";
import { decodeText, readUserFile } from "../../text-file.js";
import { withoutComments } from "./c-text.js";
import { type Disk, refuse } from "./disk.js";

/** What a decoder puts in place of bytes that are not in its encoding. */
const REPLACEMENT = "\ufffd";

/** Windows' code pages, by their names in the Encoding Standard. */
const CODE_PAGES = new Map<number, string>([
  [866, "ibm866"],
  [874, "windows-874"],
  [932, "shift_jis"],
  [936, "gbk"],
  [949, "euc-kr"],
  [950, "big5"],
  [1200, "utf-16le"],
  [1201, "utf-16be"],
  ...Array.from({ length: 9 }, (_, i): [number, string] => [1250 + i, `windows-${1250 + i}`]),
  [54936, "gb18030"],
  [65001, "utf-8"],
]);

export function encodingOf(codePage: number): string {
  const encoding = CODE_PAGES.get(codePage);
  if (encoding) return encoding;
  throw refuse(`The code page ${codePage} is not one of ${[...CODE_PAGES.keys()].join(", ")}.`);
}

/** Refuses a piece of a file that has lost characters in decoding. */
export function requireDecoded(where: string, text: string): void {
  if (text.includes(REPLACEMENT)) throw undecoded(where, "this text depends on the code page");
}

function undecoded(where: string, why: string): Error {
  return refuse(
    `${where}: ${why}, and the file is not UTF-8. Give its code page with --code-page, such as 1252, 932 or 936, or save it as UTF-8.`,
  );
}

function cleanText(what: string, path: string, bytes: Buffer, encoding?: string): string {
  return decodeText(what, path, bytes, encoding)
    .replace(/\r*\n|\r/g, "\n")
    .replace(/^\ufeff+/gm, "");
}

/**
 * `what` names the file in an error, such as "project". `encoding` is for a file with no byte-order
 * mark, and is UTF-8 by default. Pass what is used of the text to `requireDecoded`.
 */
export function readText(what: string, path: string, encoding?: string): string {
  return cleanText(what, path, readUserFile(what, path), encoding);
}

/** The same for C. Without its code page, a file is read if every code page gives the same program. */
export function readSource(what: string, path: string, encoding?: string): string {
  const bytes = readUserFile(what, path);
  const text = cleanText(what, path, bytes, encoding);
  if (encoding || getBOMEncoding(bytes) || isUtf8(bytes) || !text.includes(REPLACEMENT))
    return text;
  const code = withoutComments(text).split("\n");
  for (const [i, line] of text.split("\n").entries()) {
    // In GBK, Big5 and Shift JIS the second byte of a character can be that of a backslash.
    if (/[^\0-\x7f]\\$/.test(line))
      throw undecoded(
        `${path}:${i + 1}`,
        "this line ends in a backslash or in half of a character",
      );
    if (!/^\s*#\s*pragma\s+(end)?region\b/.test(line))
      requireDecoded(`${path}:${i + 1}`, code[i] ?? "");
  }
  return text;
}

/** Whether a file that the user did not name has a word, in any case. One that is not text has none. */
export function mentions(disk: Disk, path: string, word: string): boolean {
  try {
    return readText("file", path, disk.encoding).toLowerCase().includes(word.toLowerCase());
  } catch {
    return false;
  }
}
