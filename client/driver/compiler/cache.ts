// What has been compiled, by the hash of all that went into them. The cache only ever saves time: an entry
// that is damaged is compiled again, and a folder that cannot be written is done without.
import { createHash, randomUUID } from "node:crypto";
import { mkdir, readdir, readFile, rename, rm, stat, utimes, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { deserialize, serialize } from "node:v8";

const CHECKSUM_BYTES = 32;
/** Each edit of a driver adds entries, so past these numbers those used longest ago are removed. */
const MAX_ENTRIES = { program: 100, object: 2000, preamble: 40 } as const;
type Kind = keyof typeof MAX_ENTRIES;
/** An entry, or one that was being written. `DMAD_CACHE` may hold other files, which are left. */
const ENTRY = /^[0-9a-f]{64}\.([a-z]+)(\.[-0-9a-f]{36})?$/;

function cacheFolder(): string {
  const { DMAD_CACHE, LOCALAPPDATA, XDG_CACHE_HOME } = process.env;
  if (DMAD_CACHE) return DMAD_CACHE;
  if (process.platform === "win32")
    return join(LOCALAPPDATA || join(homedir(), "AppData", "Local"), "dmad", "Cache");
  if (process.platform === "darwin") return join(homedir(), "Library", "Caches", "dmad");
  return join(XDG_CACHE_HOME || join(homedir(), ".cache"), "dmad");
}

export function hashOf(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

export function cacheKey(inputs: unknown): string {
  // V8's version is there for the format of an entry.
  return hashOf(JSON.stringify([process.versions.v8, inputs]));
}

export async function readCached<T>(kind: Kind, key: string): Promise<T | undefined> {
  const path = pathOf(kind, key);
  try {
    const entry = await readFile(path);
    const body = entry.subarray(CHECKSUM_BYTES);
    if (!checksum(key, body).equals(entry.subarray(0, CHECKSUM_BYTES))) return undefined;
    await utimes(path, new Date(), new Date()).catch(() => {});
    return deserialize(body);
  } catch {
    return undefined;
  }
}

export async function writeCached(kind: Kind, key: string, value: unknown): Promise<void> {
  const body = serialize(value);
  const temporary = `${pathOf(kind, key)}.${randomUUID()}`;
  try {
    await mkdir(cacheFolder(), { recursive: true, mode: 0o700 });
    await writeFile(temporary, Buffer.concat([checksum(key, body), body]));
    // A reader sees the whole of an entry or none of it.
    await rename(temporary, pathOf(kind, key));
  } catch {
    await rm(temporary, { force: true }).catch(() => {});
  }
}

/** A kind that is past its limit loses a fifth, so that the next compile need not sort it again. */
export async function pruneCache(): Promise<void> {
  try {
    const names = await readdir(cacheFolder());
    for (const [kind, most] of Object.entries(MAX_ENTRIES)) {
      const own = names.filter((name) => ENTRY.exec(name)?.[1] === kind);
      if (own.length <= most) continue;
      const paths = own.map((name) => join(cacheFolder(), name));
      const entries = await Promise.all(
        paths.map(async (path) => ({ path, usedAt: (await stat(path)).mtimeMs })),
      );
      entries.sort((a, b) => b.usedAt - a.usedAt);
      for (const { path } of entries.slice(0.8 * most)) await rm(path, { force: true });
    }
  } catch {
    // The folder cannot be read, or another process is pruning it.
  }
}

function pathOf(kind: Kind, key: string): string {
  return join(cacheFolder(), `${key}.${kind}`);
}

function checksum(key: string, body: Uint8Array): Buffer {
  return createHash("sha256").update(key).update(body).digest();
}
