// The files that a command writes. Two paths are one file if the disk says so, which sees through
// links, `..` and letter case. A file that is not there yet has no identity, so each is created first.
import { existsSync, fstatSync, realpathSync, rmSync, statSync } from "node:fs";
import { filesRead } from "../../client/text-file.js";
import { OutputFile } from "../report/output-file.js";
import { UsageError } from "./options.js";

/** What an agent in another process reads is not known here, and no output of dmad is named so. */
const SOURCE = /\.([cm]?[jt]s|py|[ch]|inl|vcxproj|props|targets)$/i;
const STANDARD_OUTPUT = 1;

interface Terms {
  /** The files that the command is known to read. Those that dmad's own readers open count too. */
  readonly inputs: readonly string[];
  /** Whether it prints a result, which must not go to one of the files too. */
  readonly printsResult: boolean;
}

interface Output {
  readonly flag: string;
  readonly path: string;
  readonly file: OutputFile;
  /** Undefined for a device or a pipe, which nothing can replace. */
  readonly identity: string | undefined;
  readonly isNew: boolean;
}

class Outputs<Flag extends string> {
  private readonly outputs: Output[] = [];

  add(flag: Flag, path: string): void {
    if (path === "") throw new UsageError(`--${flag} needs the name of a file to write.`);
    const isNew = !existsSync(path);
    const output = { flag, path, isNew, file: new OutputFile(path), identity: identityOf(path) };
    const twin = this.find(output.identity);
    this.outputs.push(output);
    if (twin)
      throw new UsageError(`--${twin.flag} and --${flag} name the same file, ${path}. Name two.`);
    const isSource = !isNew && output.identity && SOURCE.test(realpathSync(path));
    if (isSource) throw overwrites(output, "a source file");
  }

  /** Throws if one of these is an output. */
  protect(inputs: Iterable<string>): void {
    if (this.outputs.length === 0) return;
    for (const input of inputs) {
      const output = this.find(identityOf(input));
      if (output) throw overwrites(output, `the input ${input}`);
    }
  }

  protectStandardOutput(): void {
    const output = this.find(identityOf(STANDARD_OUTPUT));
    if (output) throw overwrites(output, "standard output, which goes to the same file");
  }

  /** Makes each text that is wanted, and only then writes any: making one may read more inputs. */
  write(texts: Partial<Record<Flag, () => string>>): void {
    const made = this.outputs.map(({ flag, file }) => ({ file, text: texts[flag as Flag]?.() }));
    this.protect(filesRead);
    for (const { file, text } of made) if (text !== undefined) file.write(text);
  }

  /** After an error, a file that was only created would pass for a result. */
  close(failed: boolean): void {
    for (const { file, path, isNew } of this.outputs) {
      file.close();
      if (failed && isNew && statSync(path, { throwIfNoEntry: false })?.size === 0)
        rmSync(realpathSync(path));
    }
  }

  private find(identity: string | undefined): Output | undefined {
    return identity ? this.outputs.find((output) => output.identity === identity) : undefined;
  }
}

/** Checks the paths by their flags before the work begins. An earlier file stays until it is written. */
export async function withOutputs<Flag extends string, T>(
  paths: Record<Flag, string | undefined>,
  { inputs, printsResult }: Terms,
  work: (outputs: Outputs<Flag>) => T | Promise<T>,
): Promise<T> {
  const outputs = new Outputs<Flag>();
  let failed = true;
  try {
    for (const [flag, path] of Object.entries<string | undefined>(paths))
      if (path !== undefined) outputs.add(flag as Flag, path);
    outputs.protect([...inputs, ...filesRead]);
    if (printsResult) outputs.protectStandardOutput();
    const result = await work(outputs);
    failed = false;
    return result;
  } finally {
    outputs.close(failed);
  }
}

function overwrites({ flag, path }: Output, what: string): UsageError {
  return new UsageError(`--${flag} ${path} would overwrite ${what}. Name another file.`);
}

function identityOf(file: string | number): string | undefined {
  try {
    const options = { bigint: true } as const;
    const stats = typeof file === "number" ? fstatSync(file, options) : statSync(file, options);
    if (!stats.isFile()) return undefined;
    // Some network drives number no file.
    if (stats.ino === 0n) return typeof file === "string" ? realpathSync.native(file) : undefined;
    return `${stats.dev}:${stats.ino}`;
  } catch {
    return undefined;
  }
}
