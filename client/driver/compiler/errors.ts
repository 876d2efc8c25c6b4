/** The driver cannot be compiled. The message is ready to print, and may have several lines. */
export class CompileError extends Error {
  override readonly name: string = "CompileError";
}

/** Valid C that has no translation. Inside a function it fails only if a thread reaches it. */
export class Unsupported extends Error {}

/** Outside a function's code, what is unsupported cannot wait until a thread reaches it. */
export function inFile<T>(source: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Unsupported)) throw error;
    throw new CompileError(`${source}: error: dmad does not support ${error.message}`);
  }
}
