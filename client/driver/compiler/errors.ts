/** The driver cannot be compiled. The message is ready to print, and may have several lines. */
export class CompileError extends Error {
  override readonly name: string = "CompileError";

  constructor(
    message: string,
    /** The headers that were not found, and the names that nothing declares. */
    readonly absent: { headers: readonly string[]; names: readonly string[] } = {
      headers: [],
      names: [],
    },
  ) {
    super(message);
  }
}

/** Valid C that has no translation. Inside a function it fails only if a thread reaches it. */
export class Unsupported extends Error {}
