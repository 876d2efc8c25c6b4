import { readFileSync } from "node:fs";
import type { DriverThread } from "dmad/driver";

/** The number of the line of a C file that has this comment. */
export function lineWith(path: string | URL, comment: string) {
  const lines = readFileSync(path, "utf8").split("\n");
  const index = lines.findIndex((line) => line.includes(`/* ${comment} */`));
  if (index < 0) throw new Error(`${path} has no comment "${comment}".`);
  return index + 1;
}

/** A C string in the driver's memory. */
export async function textAt(thread: DriverThread, pointer: number) {
  let text = "";
  for (let at = pointer; !text.endsWith("\0"); at++)
    text += String.fromCharCode(...(await thread.read(at, 1)));
  return text.slice(0, -1);
}
