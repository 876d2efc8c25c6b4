// The paths at which clang sees files. The user's files have those of `Project.files`.
import { posix } from "node:path";
import { userPath } from "../../project/project.js";

/** dmad's headers, or a kit's. Messages show this path too. */
export const SYSTEM_HEADERS = "/<dmad>";
/** Those that come with clang, such as float.h. */
export const CLANG_HEADERS = "/<clang>";

/** The user's path of a file that clang saw, or undefined for a header of the system's or of clang's. */
export function userFile(path: string): string | undefined {
  if (path.startsWith(`${SYSTEM_HEADERS}/`) || path.startsWith(`${CLANG_HEADERS}/`))
    return undefined;
  return userPath(path);
}

export function withUserPaths(messages: string): string {
  return messages.replace(
    /^(In file included from )?(\/.*?)(?=:\d+:|: error)/gm,
    (_, lead: string | undefined, path: string) =>
      (lead ?? "") + (userFile(posix.normalize(path)) ?? path.replace(/^\/(?=<)/, "")),
  );
}
