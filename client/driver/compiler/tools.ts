// clang and binaryen are optional dependencies of about 100 MB each, and take seconds to load. Only
// this file imports them, and only when something is really compiled.
import { CompileError } from "./errors.js";

/** As in package.json. The translation reads this clang's IR, so the versions are exact. */
export const TOOLS = ["@yowasp/clang@22.0.0-git20542-10", "binaryen@132.0.0"] as const;

export type FileTree = Record<string, Uint8Array>;

// What is used of each is declared here, so that dmad also builds where they are not installed.
interface Clang {
  runLLVM(
    args: string[],
    files: FileTree,
    options: {
      stdout(bytes: Uint8Array | null): void;
      stderr(bytes: Uint8Array | null): void;
      decodeASCII: boolean;
      fetchProgress(): void;
    },
  ): Promise<FileTree>;
  Exit: new () => Error;
}

interface Binaryen {
  Features: Record<"MVP" | "SignExt" | "NontrappingFPToInt" | "MutableGlobals", number>;
  parseText(text: string): {
    setFeatures(features: number): void;
    runPasses(passes: string[]): void;
    emitBinary(): Uint8Array;
    dispose(): void;
  };
  setOptimizeLevel(level: number): void;
  setShrinkLevel(level: number): void;
  setPassArgument(key: string, value: string): void;
}

export function loadClang(): Promise<Clang> {
  return load("@yowasp/clang");
}

export async function loadBinaryen(): Promise<Binaryen> {
  return (await load<{ default: Binaryen }>("binaryen")).default;
}

async function load<T>(name: string): Promise<T> {
  try {
    return await import(name);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ERR_MODULE_NOT_FOUND") throw error;
    throw new CompileError(
      `Compiling C needs the package ${name}, which is not installed. Run: npm install ${TOOLS.join(" ")}`,
    );
  }
}
