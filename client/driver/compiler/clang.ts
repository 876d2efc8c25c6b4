// Runs clang's front end. It is itself WebAssembly, and its whole file system is the tree that it
// is given here, so an #include can reach nothing of the host.
import { posix } from "node:path";
import { type Project, type Source, userPath } from "../project/project.js";
import { CompileError } from "./errors.js";
import { PREDEFINED_FLAGS } from "./predefined.js";
import { repair, restoreMessages } from "./repairs.js";
import { type FileTree, loadClang } from "./tools.js";

/** Where clang sees dmad's headers. Messages show this path too. */
const HEADERS = "/<dmad>";
/** Those that come with clang, such as float.h. */
const CLANG_HEADERS = "/usr/include";
const OVERLAY = "overlay.json";

const FLAGS = [
  ...["-triple", "x86_64-pc-windows-msvc19.40.0", "-fms-compatibility-version=19.40"],
  ...["-fms-extensions", "-fms-compatibility", "-fms-volatile", "-fcommon", "-ffp-contract=off"],
  ...["-emit-llvm", "-disable-llvm-passes", "-disable-llvm-verifier", "-disable-free"],
  ...["-debug-info-kind=line-tables-only", "-ferror-limit", "19"],
  // What MSVC accepts in C, with a warning at most. A function that dmad's headers lack is among
  // them: it becomes an import, and fails only if it is called.
  ...["implicit-function-declaration", "implicit-int", "int-conversion", "return-mismatch"].map(
    (name) => `-Wno-error=${name}`,
  ),
  ...[
    "incompatible-pointer-types",
    "incompatible-function-pointer-types",
    "deprecated-non-prototype",
    "invalid-token-paste",
    "microsoft",
    "multichar",
    "pointer-sign",
    "unknown-pragmas",
    "ignored-pragmas",
    "ignored-attributes",
    "pragma-pack",
    "undefined-internal",
  ].map((name) => `-Wno-${name}`),
  // clang compiles a jump out of a __finally block to something else than MSVC does.
  "-Werror=jump-seh-finally",
  // `floor` and its like stay calls, which the kernel layer answers.
  "-fno-math-builtin",
  ...PREDEFINED_FLAGS,
];

/** The user's path of a file that clang saw, or undefined for a header of dmad's or of clang's. */
export function userFile(path: string): string | undefined {
  if (path.startsWith(`${HEADERS}/`) || path.startsWith(`${CLANG_HEADERS}/`)) return undefined;
  return userPath(path);
}

export interface CompiledFile {
  readonly source: string;
  readonly ir: string;
}

/** Compiles each source to LLVM IR. Fails with the messages for all of them, if any has an error. */
export async function runClang(
  project: Project,
  headers: ReadonlyMap<string, string>,
): Promise<{ files: CompiledFile[]; warnings: string }> {
  const system = [...headers].map(([name, text]) => [`${HEADERS}/${name}`, text] as const);
  const argsOf = (source: Source): string[] => [
    ...["clang", "-cc1", ...FLAGS, "-ivfsoverlay", `/${OVERLAY}`, "-o", "-", "-x", "c"],
    ...source.defines.flatMap((define) => ["-D", define]),
    ...source.includes.flatMap((folder) => ["-I", folder]),
    ...source.forcedIncludes.flatMap((header) => ["-include", header]),
    ...(source.unsignedChar ? ["-fno-signed-char"] : []),
    ...["-isystem", HEADERS, "-isystem", CLANG_HEADERS],
  ];

  const files: CompiledFile[] = [];
  let messages = "";
  let failed = false;
  for (const source of project.sources) {
    // A repair of a header holds for one source only.
    const texts = new Map(project.files);
    let output: Output;
    do output = await runOnce(argsOf(source), source.path, treeOf([...system, ...texts]));
    while (output.failed && repair(texts, output.messages));
    failed ||= output.failed;
    messages += restoreMessages(output.messages);
    files.push({ source: userPath(source.path), ir: output.ir });
  }
  const text = withUserPaths(messages).trimEnd();
  if (failed) throw new CompileError(text);
  return { files, warnings: text };
}

interface Output {
  readonly ir: string;
  readonly messages: string;
  readonly failed: boolean;
}

async function runOnce(args: readonly string[], source: string, tree: FileTree): Promise<Output> {
  const { runLLVM, Exit } = await loadClang();
  const ir: Buffer[] = [];
  const messages: Buffer[] = [];
  let failed = false;
  try {
    await runLLVM([...args, source], tree, {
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
  return { ir: Buffer.concat(ir).toString(), messages: Buffer.concat(messages).toString(), failed };
}

function withUserPaths(messages: string): string {
  return messages.replace(
    /^(In file included from )?(\/.*?)(?=:\d+:|: error)/gm,
    (_, lead: string | undefined, path: string) =>
      (lead ?? "") + (userFile(posix.normalize(path)) ?? path.replace(/^\/(?=<)/, "")),
  );
}

/**
 * The files under numbers, and an overlay that gives them their paths. The package's file system
 * would not do by itself: it ignores `..`, and hides whatever lies in /usr.
 */
function treeOf(files: readonly (readonly [string, string])[]): FileTree {
  const roots = files.map(([name], i) => ({ type: "file", name, "external-contents": `/${i}` }));
  const overlay = JSON.stringify({ version: 0, "use-external-names": false, roots });
  const encoder = new TextEncoder();
  return Object.fromEntries([
    [OVERLAY, encoder.encode(overlay)],
    ...files.map(([, text], i) => [i, encoder.encode(text)]),
  ]);
}
