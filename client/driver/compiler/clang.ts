// Runs clang's front end. It is itself WebAssembly, and its whole file system is the tree that it
// is given here, so an #include can reach nothing of the host.
import { posix } from "node:path";
import { type Project, userPath } from "../project/project.js";
import { CompileError } from "./errors.js";
import type { CompiledFile } from "./link.js";
import { type FileTree, loadClang } from "./tools.js";

/** Where clang sees dmad's headers. Messages show this path too. */
const HEADERS = "/<dmad>";
/** The package mounts clang's own headers over /usr, so a project there goes under another name. */
const CLANG_HEADERS = "/usr/include";
const USR_STAND_IN = "/<usr>/";

const FLAGS = [
  ...["-triple", "x86_64-pc-windows-msvc19.40.0", "-fms-compatibility-version=19.40"],
  ...["-fms-extensions", "-fms-compatibility", "-fms-volatile", "-fcommon", "-ffp-contract=off"],
  ...["-emit-llvm", "-disable-llvm-passes", "-disable-llvm-verifier", "-disable-free"],
  ...["-debug-info-kind=line-tables-only", "-ferror-limit", "19"],
  // What MSVC accepts in C, with a warning at most. A function that dmad's headers lack is among
  // them: it becomes an import, and fails only if it is called.
  ...[
    "implicit-function-declaration",
    "implicit-int",
    "int-conversion",
    "incompatible-pointer-types",
    "incompatible-function-pointer-types",
    "return-mismatch",
  ].map((name) => `-Wno-error=${name}`),
  ...[
    "invalid-token-paste",
    "microsoft",
    "multichar",
    "pointer-sign",
    "unknown-pragmas",
    "ignored-pragmas",
    "ignored-attributes",
    "pragma-pack",
  ].map((name) => `-Wno-${name}`),
  // clang compiles a jump out of a __finally block to something else than MSVC does.
  "-Werror=jump-seh-finally",
];

/** The user's path of a file that clang saw, or undefined for a header of dmad's or of clang's. */
export function userFile(path: string): string | undefined {
  if (path.startsWith(`${HEADERS}/`) || path.startsWith(`${CLANG_HEADERS}/`)) return undefined;
  return userPath(path.replace(USR_STAND_IN, "/usr/"));
}

/** Compiles each source to LLVM IR. Fails with the messages for all of them, if any has an error. */
export async function runClang(
  project: Project,
  headers: ReadonlyMap<string, string>,
): Promise<{ files: CompiledFile[]; warnings: string }> {
  const { runLLVM, Exit } = await loadClang();
  const tree = treeOf([
    ...[...headers].map(([name, text]) => [`${HEADERS}/${name}`, text] as const),
    ...[...project.files].map(
      ([path, text]) =>
        [mounted(path), text.replace(/(#\s*include\s*["<])\/usr\//g, `$1${USR_STAND_IN}`)] as const,
    ),
  ]);
  const args = [
    ...["clang", "-cc1", ...FLAGS, "-o", "-", "-x", "c"],
    ...project.defines.flatMap((define) => ["-D", define]),
    ...project.includes.flatMap((folder) => ["-I", mounted(`${folder}/`).replace(/(.)\/$/, "$1")]),
    ...["-isystem", HEADERS, "-isystem", CLANG_HEADERS],
  ];

  const files: CompiledFile[] = [];
  const messages: Buffer[] = [];
  let failed = false;
  for (const source of project.sources) {
    const ir: Buffer[] = [];
    try {
      await runLLVM([...args, mounted(source)], tree, {
        stdout: (bytes) => bytes && ir.push(Buffer.from(bytes)),
        stderr: (bytes) => bytes && messages.push(Buffer.from(bytes)),
        decodeASCII: false,
        fetchProgress: () => {},
      });
    } catch (error) {
      failed = true;
      if (!(error instanceof Exit))
        messages.push(Buffer.from(`${source}: error: clang crashed: ${String(error)}\n`));
    }
    files.push({ source: userPath(source), ir: Buffer.concat(ir).toString() });
  }
  const text = withUserPaths(Buffer.concat(messages).toString()).trimEnd();
  if (failed) throw new CompileError(text);
  return { files, warnings: text };
}

function mounted(path: string): string {
  return path.replace(/^\/usr\//, USR_STAND_IN);
}

function withUserPaths(messages: string): string {
  return messages.replace(
    /^(In file included from )?(\/.*?)(?=:\d+:|: error)/gm,
    (_, lead: string | undefined, path: string) =>
      (lead ?? "") + (userFile(posix.normalize(path)) ?? path.replace(/^\/(?=<)/, "")),
  );
}

function treeOf(files: Iterable<readonly [string, string]>): FileTree {
  const root: FileTree = Object.create(null);
  for (const [path, text] of files) {
    const names = path.split("/").filter((name) => name !== "");
    let folder = root;
    for (const name of names.slice(0, -1)) {
      folder[name] ??= Object.create(null);
      folder = folder[name] as FileTree;
    }
    folder[names.at(-1) as string] = new TextEncoder().encode(text);
  }
  return root;
}
