/** The driver cannot be compiled. The message is ready to print, and may have several lines. */
export class CompileError extends Error {
  override readonly name: string = "CompileError";
}

/** Valid C that has no translation. Inside a function it fails only if a thread reaches it. */
export class Unsupported extends Error {}
