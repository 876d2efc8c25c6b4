// Compiles sources that have the same flags to object files, and caches those. Starting clang costs
// as much as compiling a few hundred lines, so one run of it takes a whole batch.
import { type Platform, userPath } from "../project/project.js";
import { readCached, writeCached } from "./cache.js";
import { standInForHeader } from "./clang/absent.js";
import { userFile, withUserPaths } from "./clang/paths.js";
import { inSource, restOf, type Split } from "./clang/preamble.js";
import { repair, restoreMessages, restoreNames } from "./clang/repairs.js";
import { runClang, textOf } from "./clang/run.js";
import { Unsupported } from "./errors.js";
import { readModule } from "./ir/module.js";
import type { ObjectFile } from "./object-file.js";
import { translate } from "./translate/index.js";

/** One source. All of it is plain data, which a worker can be sent. */
export interface Unit {
  readonly path: string;
  readonly platform: Platform;
  readonly flags: readonly string[];
  readonly forcedIncludes: readonly string[];
  /** The paths of what it may include. It may also read any system header, through one of clang's. */
  readonly inputs: readonly string[];
  /** Its preamble, and the key of that in the cache. */
  readonly split: (Split & { readonly key: string }) | undefined;
  /** Of its result in the cache. */
  readonly key: string;
}

/** They differ only in their paths, and in what those include. */
export type Batch = readonly [Unit, ...Unit[]];

export interface Compiled {
  /** Undefined if there is an error. */
  readonly object: ObjectFile | undefined;
  readonly messages: string;
}

interface Precompiled {
  readonly bytes: Uint8Array;
  readonly messages: string;
}

interface Ir {
  readonly ir: string | undefined;
  readonly messages: string;
}

const PRECOMPILED = "/<precompiled>";
const NEXT_MODULE = "\n; ModuleID = ";

export class BatchCompiler {
  private readonly preambles = new Map<string, Precompiled | undefined>();
  private readonly system: readonly string[];

  /** By the path at which clang sees them. */
  constructor(private readonly texts: ReadonlyMap<string, string>) {
    this.system = [...texts.keys()].filter((path) => !userFile(path));
  }

  async compile(batch: Batch): Promise<Compiled[]> {
    const precompiled = await this.precompile(batch[0]);
    const together = batch.length > 1 ? this.runTogether(batch, precompiled) : [];
    const results: Compiled[] = [];
    for (const [i, unit] of batch.entries()) {
      // A run gives nothing after its first error, so those from there on go one at a time.
      let output = together[i];
      if (!output && precompiled) [output] = this.runTogether([unit], precompiled);
      const result = toObject(unit, output ?? this.runRepairing(unit));
      if (result.object) await writeCached("object", unit.key, result);
      results.push(result);
    }
    return results;
  }

  /** Undefined if there is no preamble or it has an error. Its sources then report that. */
  private async precompile(unit: Unit): Promise<Precompiled | undefined> {
    if (!unit.split) return undefined;
    const { key, preamble } = unit.split;
    if (this.preambles.has(key)) return this.preambles.get(key);
    let precompiled = await readCached<Precompiled>("preamble", key);
    if (!precompiled) {
      const files = this.filesOf([unit]).set(preamble.path, preamble.text);
      const args = [...unit.flags, ...forcing(unit), "-emit-pch"];
      const { bytes, messages, failed } = runClang(args, [preamble.path], files);
      precompiled = failed ? undefined : { bytes, messages: textOf(messages) };
      if (precompiled) await writeCached("preamble", key, precompiled);
    }
    this.preambles.set(key, precompiled);
    return precompiled;
  }

  /** The IR of each source up to the first that has an error. */
  private runTogether(batch: Batch, precompiled: Precompiled | undefined): Ir[] {
    const [first] = batch;
    const files: Map<string, string | Uint8Array> = this.filesOf(batch);
    const paths = batch.map(({ path, split }) => {
      if (!precompiled || !split) return path;
      // Under another name, since one source may include another.
      files.set(`${path}<rest>`, restOf(path, this.texts.get(path) as string, split));
      files.set(split.preamble.path, split.preamble.text).set(PRECOMPILED, precompiled.bytes);
      return `${path}<rest>`;
    });
    // The cache's key has done what clang's validation would.
    const before = precompiled
      ? ["-include-pch", PRECOMPILED, "-fno-validate-pch"]
      : forcing(first);
    const output = runClang([...first.flags, ...before, "-emit-llvm"], paths, files);

    const { bytes } = output;
    const starts: number[] = [];
    for (let at = 0; at < bytes.length; at = bytes.indexOf(NEXT_MODULE, at) + 1 || bytes.length)
      starts.push(at);
    const modules = starts.map((start, i) => {
      const { path, split } = batch[i] as Unit;
      const own = textOf(output.messages.filter(({ after }) => after === start));
      return {
        ir: bytes.toString("utf8", start, starts[i + 1]),
        messages: precompiled && split ? inSource(precompiled.messages + own, path, split) : own,
      };
    });
    // If clang crashed, the last may be cut short.
    return output.failed ? modules.slice(0, -1) : modules;
  }

  private runRepairing(unit: Unit): Ir {
    // A repair of a header holds for this source only.
    const files = this.filesOf([unit]);
    const args = [...unit.flags, ...forcing(unit), "-emit-llvm"];
    let absent = "";
    for (;;) {
      const { bytes, messages, failed } = runClang(args, [unit.path], files);
      const text = textOf(messages);
      if (failed && repair(files, text)) continue;
      const notFound = failed ? standInForHeader(files, text) : undefined;
      absent += notFound ?? "";
      if (notFound) continue;
      const ir = failed || absent ? undefined : bytes.toString();
      return { ir, messages: absent + restoreMessages(text) };
    }
  }

  private filesOf(batch: Batch): Map<string, string> {
    const paths = [...this.system, ...batch.flatMap(({ inputs }) => inputs)];
    return new Map(paths.map((path) => [path, this.texts.get(path) as string]));
  }
}

function forcing({ forcedIncludes }: Unit): string[] {
  return forcedIncludes.flatMap((header) => ["-include", header]);
}

function toObject({ path, platform }: Unit, { ir, messages: raw }: Ir): Compiled {
  const messages = withUserPaths(raw);
  if (ir === undefined) return { object: undefined, messages };
  const source = userPath(path);
  try {
    return {
      object: translate(source, platform, restoreNames(readModule(ir)), userFile),
      messages,
    };
  } catch (error) {
    // Outside a function's code, what is unsupported cannot wait until a thread reaches it.
    if (!(error instanceof Unsupported)) throw error;
    const refusal = `${source}: error: dmad does not support ${error.message}\n`;
    return { object: undefined, messages: messages + refusal };
  }
}
