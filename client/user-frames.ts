// Which frames of a JavaScript stack are a user's, as against dmad's, Node's or a library's.
import { isAbsolute, relative } from "node:path";
import { fileURLToPath } from "node:url";

export interface UserFrame {
  function: string;
  file: string;
  line: number;
}

/** With source maps on, a frame names the sources beside dist/. */
const PACKAGE = fileURLToPath(new URL("..", import.meta.url)).replace(/dist[\\/]$/, "");
const OWN = /^(dist[\\/])?(gen|server|client(?![\\/]examples[\\/]))[\\/]/;
const FRAME = /^\s+at (?:async )?(?:(.*?) \((.+):(\d+):\d+\)|(.+):(\d+):\d+)$/;

export function isUserFile(file: string): boolean {
  if (!isAbsolute(file) || /[\\/]node_modules[\\/]/.test(file)) return false;
  return !OWN.test(relative(PACKAGE, file));
}

/** Innermost first. Anything that is not an error has none. */
export function userFrames(error: unknown): UserFrame[] {
  const { stack } = Object(error) as { stack?: unknown };
  return (typeof stack === "string" ? stack.split("\n") : []).flatMap((text) => {
    const match = FRAME.exec(text);
    if (!match) return [];
    const file = filePathOf(match[2] ?? match[4] ?? "");
    const name = (match[1] ?? "<anonymous>").replace(/^(Object|Player)\.| \[as .*/g, "");
    return isUserFile(file) ? { function: name, file, line: Number(match[3] ?? match[5]) } : [];
  });
}

export function filePathOf(pathOrUrl: string): string {
  try {
    return pathOrUrl.startsWith("file:") ? fileURLToPath(pathOrUrl) : pathOrUrl;
  } catch {
    return pathOrUrl;
  }
}

/** "race.mjs:7", in a form that a terminal or an editor can follow. */
export function placeOf({ file, line }: Pick<UserFrame, "file" | "line">): string {
  const near = isAbsolute(file) ? relative(".", file) : file;
  return `${near.startsWith("..") ? file : near}:${line}`;
}

/** " at race.mjs:7" for the innermost frame of a user's, or nothing. */
export function atUserFrame(error: unknown = new Error()): string {
  const [frame] = userFrames(error);
  return frame ? ` at ${placeOf(frame)}` : "";
}
