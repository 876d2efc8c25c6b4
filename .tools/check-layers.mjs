// Fails if an import runs against the layers of docs/architecture.md.
import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import ts from "typescript";

const CORE = ["verifier", "base", "hardware", "kernel", "hal", "machine"].map(
  (name) => `server/${name}`,
);
const ABOVE = ["schedule", "explorer", "report", "rpc", "testing", "checks", "cli"].map(
  (name) => `server/${name}`,
);
/** Lowest first. A file may import its own layer and those before it. */
const LAYERS = ["gen", "client/protocol", "client", ...CORE, ...ABOVE];

const layerOf = (path) => LAYERS.find((layer) => path.startsWith(`${layer}/`));

function problemWith(file, specifier) {
  const from = layerOf(file);
  const target = specifier.startsWith(".") ? posix.join(posix.dirname(file), specifier) : undefined;
  if (!from) return "its folder is no layer";
  if (file.startsWith("client/examples/")) {
    return specifier === "dmad" || target?.startsWith("client/examples/")
      ? undefined
      : "examples use only the public entry";
  }
  if (!target)
    return CORE.includes(from) && specifier !== "@bufbuild/protobuf"
      ? "the core does no I/O"
      : undefined;
  const to = layerOf(target);
  if (!to || LAYERS.indexOf(to) > LAYERS.indexOf(from))
    return `${from} may not import ${to ?? target}`;
  return CORE.includes(from) && to === "client"
    ? "the core imports nothing of client/ but client/protocol/"
    : undefined;
}

const files = ["client", "server"]
  .flatMap((folder) =>
    readdirSync(folder, { recursive: true }).map(
      (name) => `${folder}/${name.replaceAll("\\", "/")}`,
    ),
  )
  .filter((file) => file.endsWith(".ts"));
for (const file of files) {
  for (const { fileName } of ts.preProcessFile(readFileSync(file, "utf8")).importedFiles) {
    const problem = problemWith(file, fileName);
    if (!problem) continue;
    console.error(`${file} imports ${fileName}: ${problem}.`);
    process.exitCode = 1;
  }
}
