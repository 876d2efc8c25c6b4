// From the bytes that an editor on Windows saves to clean text with the same line numbers.
import { detectEncoding, readUserFile } from "../../text-file.js";
import { refuse } from "./disk.js";

const CTRL_Z = "\x1a";
/** In these code pages the second byte of a character can be that of a backslash. */
const DOUBLE_BYTE = ["gbk", "shift_jis"];

function decodeStrictly(encoding: string, bytes: Uint8Array): string | undefined {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** Western text has its high bytes inside words, and East Asian text has them in runs. */
function looksWestern(bytes: Buffer): boolean {
  const runs = bytes.toString("latin1").match(/[a-z]?[\x80-\xff]+[a-z]?/gi) ?? [];
  const western = runs.filter((run) => /^[a-z]..?[a-z]?$|^.[a-z]$/i.test(run));
  return western.join("").length * 2 > runs.join("").length;
}

/** A file in a code page does not say which. Outside string literals, only backslashes depend on it. */
function decodeCodePage(bytes: Buffer, path: string): string {
  for (const encoding of looksWestern(bytes) ? [] : DOUBLE_BYTE) {
    const text = decodeStrictly(encoding, bytes);
    if (text !== undefined) return text;
  }
  const lines = bytes.toString("latin1").split("\n");
  const unclear = lines.findIndex((line) => /[\x81-\xfe]\\\r?$/.test(line));
  if (unclear >= 0) {
    throw refuse(
      `${path}:${unclear + 1}: this line ends in a backslash or in half of a character, depending on the code page. Save the file as UTF-8.`,
    );
  }
  return new TextDecoder("windows-1252").decode(bytes);
}

/** A file that several editors have touched can be UTF-8 in most lines and a code page in the rest. */
function decodeMixed(bytes: Buffer, path: string): string {
  const lines = bytes.toString("latin1").split("\n");
  const decoded = lines.map((line) => decodeStrictly("utf-8", Buffer.from(line, "latin1")));
  const invalid = decoded.filter((text) => text === undefined).length;
  const valid = decoded.filter((text, i) => text !== undefined && text !== lines[i]).length;
  // A few short lines in a code page are valid UTF-8 by chance.
  if (valid < invalid) return decodeCodePage(bytes, path);
  const rest = lines.map((line, i) => (decoded[i] === undefined ? line : "")).join("\n");
  const others = decodeCodePage(Buffer.from(rest, "latin1"), path).split("\n");
  return decoded.map((text, i) => text ?? others[i]).join("\n");
}

function decode(bytes: Buffer, path: string): string {
  const encoding = bytes.length < 2 ? "utf-8" : detectEncoding(bytes);
  const marked = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
  if (encoding !== "utf-8" || marked) return new TextDecoder(encoding).decode(bytes);
  // Cut first: a double-byte decoder may give this byte another meaning.
  const end = bytes.indexOf(CTRL_Z);
  const content = end < 0 ? bytes : bytes.subarray(0, end);
  return decodeStrictly("utf-8", content) ?? decodeMixed(content, path);
}

/** `what` names the file in an error, such as "source". */
export function readText(what: string, path: string): string {
  const bytes = readUserFile(what, path);
  const [text = ""] = decode(bytes, path).split(CTRL_Z, 1);
  const clean = text.replace(/\r*\n|\r/g, "\n").replace(/^\ufeff+/gm, "");
  if (clean.includes("\0")) {
    throw refuse(`The ${what} ${path} is not text in UTF-8, UTF-16 or a Windows code page.`);
  }
  return clean;
}
