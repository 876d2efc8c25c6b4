// Runs clang's front end, which is itself WebAssembly. The rest of this folder prepares its work.
//
//   flags.ts        how it is told to read a source, with predefined.ts
//   inputs.ts       the files that a source may read, which file-system.ts serves at paths.ts's paths
//   preamble.ts     the includes that sources have in common, which are parsed once
//   repairs.ts      edits of the text, for what MSVC accepts and clang does not
import { ConsoleStdout, File, OpenFile, WASI } from "@bjorn3/browser_wasi_shim";
import { instantiate, loadClang } from "../tools.js";
import { type Files, rootOf } from "./file-system.js";

const STDOUT = 1;

export interface Output {
  readonly bytes: Buffer;
  /** What it said, each part with how many of `bytes` it had written by then. */
  readonly messages: readonly { readonly after: number; readonly text: Uint8Array }[];
  readonly failed: boolean;
}

export function runClang(args: readonly string[], inputs: readonly string[], files: Files): Output {
  const messages: { after: number; text: Uint8Array }[] = [];
  let bytes = Buffer.allocUnsafe(1 << 20);
  let length = 0;
  const say = (text: Uint8Array): void => void messages.push({ after: length, text });
  // In a response file, because the library miscounts the bytes of arguments that are not ASCII.
  const quoted = ["-o", "-", ...args, ...inputs].map((arg) => `"${arg.replace(/["\\]/g, "\\$&")}"`);
  const root = rootOf(new Map([...files, ["/<arguments>", quoted.join("\n")]]));
  const streams = [new OpenFile(new File([])), new ConsoleStdout(() => {}), new ConsoleStdout(say)];
  const wasi = new WASI(["llvm", "clang", "-cc1", "@/<arguments>"], [], [...streams, root], {
    debug: false,
  });

  // The IR comes a few bytes at a time, so those are copied with no allocation.
  let memory = new Uint8Array();
  let words = new Uint32Array();
  const write = (fd: number, vectors: number, count: number, written: number): unknown => {
    if (fd !== STDOUT) return wasi.wasiImport.fd_write?.(fd, vectors, count, written);
    // A view is empty once the memory has grown.
    if (memory.length === 0) {
      memory = new Uint8Array(instance.exports.memory.buffer);
      words = new Uint32Array(memory.buffer);
    }
    const before = length;
    for (let i = vectors >>> 2; count > 0; i += 2, count--) {
      const start = words[i] as number;
      const size = words[i + 1] as number;
      if (length + size > bytes.length) bytes = Buffer.concat([bytes], 2 * (length + size));
      for (let at = start; at < start + size; at++) bytes[length++] = memory[at] as number;
    }
    words[written >>> 2] = length - before;
    return 0;
  };
  const instance = instantiate(loadClang(), { ...wasi.wasiImport, fd_write: write });

  let failed = true;
  try {
    failed = wasi.start(instance) !== 0;
  } catch (error) {
    say(Buffer.from(`${inputs[0]}: error: clang crashed: ${String(error)}\n`));
  }
  return { bytes: bytes.subarray(0, length), messages, failed };
}

/** Without clang's count of warnings, which would be that of a whole batch. */
export function textOf(messages: Output["messages"]): string {
  const text = Buffer.concat(messages.map((part) => part.text)).toString();
  return text.replace(/^\d+ (warning|error)s? (and \d+ errors? )?generated\.\n/gm, "");
}
