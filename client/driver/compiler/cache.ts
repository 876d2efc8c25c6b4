// Compiled programs by the hash of all that went into them. The cache only ever saves time: an entry
// that is damaged is compiled again, and a folder that cannot be written is done without.
import { createHash, randomUUID } from "node:crypto";
import { mkdir, readdir, readFile, rename, rm, stat, utimes, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { deserialize, serialize } from "node:v8";
import type { Program } from "./program.js";

const CHECKSUM_BYTES = 32;
/** Each edit of a driver adds an entry, so those that were used longest ago are removed. */
const MAX_ENTRIES = 100;
/** An entry, or one that was being written. `DMAD_CACHE` may hold other files, which are left. */
const ENTRY = /^[0-9a-f]{64}\.program(\.[-0-9a-f]{36})?$/;

function cacheFolder(): string {
  const { DMAD_CACHE, LOCALAPPDATA, XDG_CACHE_HOME } = process.env;
  if (DMAD_CACHE) return DMAD_CACHE;
  if (process.platform === "win32")
    return join(LOCALAPPDATA || join(homedir(), "AppData", "Local"), "dmad", "Cache");
  if (process.platform === "darwin") return join(homedir(), "Library", "Caches", "dmad");
  return join(XDG_CACHE_HOME || join(homedir(), ".cache"), "dmad");
}

export function cacheKey(inputs: unknown): string {
  // V8's version is there for the format of an entry.
  return createHash("sha256")
    .update(JSON.stringify([process.versions.v8, inputs]))
    .digest("hex");
}

export async function readCached(key: string): Promise<Program | undefined> {
  try {
    const entry = await readFile(pathOf(key));
    const body = entry.subarray(CHECKSUM_BYTES);
    if (!checksum(key, body).equals(entry.subarray(0, CHECKSUM_BYTES))) return undefined;
    await utimes(pathOf(key), new Date(), new Date()).catch(() => {});
    return deserialize(body);
  } catch {
    return undefined;
  }
}

export async function writeCached(key: string, program: Program): Promise<void> {
  const body = serialize(program);
  const temporary = `${pathOf(key)}.${randomUUID()}`;
  try {
    await mkdir(cacheFolder(), { recursive: true, mode: 0o700 });
    await writeFile(temporary, Buffer.concat([checksum(key, body), body]));
    // A reader sees the whole of an entry or none of it.
    await rename(temporary, pathOf(key));
    await prune();
  } catch {
    await rm(temporary, { force: true }).catch(() => {});
  }
}

async function prune(): Promise<void> {
  const names = (await readdir(cacheFolder())).filter((name) => ENTRY.test(name));
  if (names.length <= MAX_ENTRIES) return;
  const paths = names.map((name) => join(cacheFolder(), name));
  const entries = await Promise.all(
    paths.map(async (path) => ({ path, usedAt: (await stat(path)).mtimeMs })),
  );
  entries.sort((a, b) => b.usedAt - a.usedAt);
  for (const { path } of entries.slice(MAX_ENTRIES)) await rm(path, { force: true });
}

function pathOf(key: string): string {
  return join(cacheFolder(), `${key}.program`);
}

function checksum(key: string, body: Uint8Array): Buffer {
  return createHash("sha256").update(key).update(body).digest();
}
