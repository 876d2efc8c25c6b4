// clang is an optional dependency of about 100 MB, and takes a while to load. Only this file imports
// it, and only when something is really compiled.
import { CompileError } from "./errors.js";

const PACKAGE: string = "@yowasp/clang";
/** As in package.json. The translation reads this clang's IR, so the version is exact. */
export const CLANG: string = `${PACKAGE}@22.0.0-git20542-10`;

export type FileTree = Record<string, Uint8Array>;

// What is used of it is declared here, so that dmad also builds where it is not installed.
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

export async function loadClang(): Promise<Clang> {
  try {
    return await import(PACKAGE);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ERR_MODULE_NOT_FOUND") throw error;
    throw new CompileError(
      `Compiling C needs the package ${PACKAGE}, which is not installed. Run: npm install ${CLANG}`,
    );
  }
}
