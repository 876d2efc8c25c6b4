// Runs the clang from npm on one file of C, against dmad's headers, for Windows on x64.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { commands, Exit, runLLVM } from "@yowasp/clang";

const TARGET = [
  "--target=x86_64-pc-windows-msvc",
  "-fms-extensions",
  "-nostdinc",
  "-Iinclude",
  "-DDBG=1",
];

function readTree(folder) {
  return Object.fromEntries(
    readdirSync(folder, { withFileTypes: true }).map((entry) => {
      const path = join(folder, entry.name);
      return [entry.name, entry.isDirectory() ? readTree(path) : readFileSync(path, "utf8")];
    }),
  );
}

export const headers = readTree(
  fileURLToPath(new URL("../client/driver/include", import.meta.url)),
);

// Loaded here, because a command that has to load it reports its progress on standard output.
await runLLVM(null, {}, { fetchProgress: () => {} });

/** Gives what clang prints, or throws its errors. `files` is a tree of further files. */
export async function clang(source, args, files = {}) {
  const output = [];
  const errors = [];
  const into = (chunks) => (bytes) => bytes && chunks.push(Buffer.from(bytes));
  try {
    await commands.clang(
      [...TARGET, ...args, "main.c"],
      { ...files, include: headers, "main.c": source },
      { stdout: into(output), stderr: into(errors) },
    );
  } catch (error) {
    throw error instanceof Exit ? new Error(Buffer.concat(errors).toString()) : error;
  }
  return Buffer.concat(output).toString();
}

/** The values of constant expressions, by their text. */
export async function evaluate(source, expressions) {
  const list = [...new Set(expressions)];
  const globals = list.map((text, i) => `long long value${i} = (long long)(${text});`);
  const ir = await clang([source, ...globals].join("\n"), ["-S", "-emit-llvm", "-o", "-"]);
  const found = ir.matchAll(/^@value(\d+) = .* i64 (-?\d+)/gm);
  return new Map([...found].map(([, i, value]) => [list[i], BigInt(value)]));
}
