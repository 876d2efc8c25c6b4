// Installs and builds whatever is missing or stale, so that any npm script can be the first
// command in a fresh clone. It needs only Node, and keeps standard output clean for results.
import { spawnSync } from "node:child_process";
import {
  chmodSync,
  cpSync,
  existsSync,
  readdirSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const STAMP = join("dist", ".built");
const SOURCES = ["gen", "client", "server", ".tools", "tsconfig.json", "package-lock.json"];
/** Not built, and full of files that change whenever Python runs. */
const PYTHON = [join("client", "python"), join("client", "examples", "python")];
/** Copied, so that the same relative path finds them from the sources and from dist/. */
const HEADERS = join("client", "driver", "include");

function changedAt(path) {
  if (!existsSync(path) || PYTHON.includes(path)) return 0;
  const stats = statSync(path);
  if (!stats.isDirectory()) return stats.mtimeMs;
  return Math.max(stats.mtimeMs, ...readdirSync(path).map((name) => changedAt(join(path, name))));
}

function node(...args) {
  const { status } = spawnSync(process.execPath, args, { stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

// The script and style that `dmad report --html` inlines.
async function bundlePage() {
  // Imported late, since it may only just have been installed.
  const { build } = await import("esbuild");
  const page = join("server", "report", "page");
  await build({
    entryPoints: [join(page, "main.ts"), join(page, "main.css")],
    outdir: join("dist", page),
    bundle: true,
    minify: true,
    format: "esm",
  });
}

// npm runs `prepare` from inside an install, which must not start another.
const installing = ["install", "ci"].includes(process.env.npm_command);
const installedAt = changedAt(join("node_modules", ".package-lock.json"));
if (!installing && installedAt < changedAt("package-lock.json")) {
  console.error("Installing dependencies...");
  node(process.env.npm_execpath, "ci", "--include=dev", "--ignore-scripts", "--dry-run=false");
}

if (changedAt(STAMP) < Math.max(...SOURCES.map(changedAt))) {
  console.error("Building...");
  rmSync("dist", { recursive: true, force: true });
  node(join("node_modules", "typescript", "bin", "tsc"));
  await bundlePage();
  cpSync(HEADERS, join("dist", HEADERS), { recursive: true });
  chmodSync(join("dist", "server", "cli", "main.js"), 0o755);
  writeFileSync(STAMP, "");
}
