import { closeSync, openSync, writeFileSync } from "node:fs";
import { Code, DmadError, messageOf } from "../../client/protocol/error.js";

/** A bad path is known before a long search, and an earlier file stays until there is a new one. */
export class OutputFile {
  private descriptor: number | undefined;

  constructor(private readonly path: string) {
    this.attempt(() => closeSync(openSync(path, "a")));
  }

  write(text: string): void {
    this.attempt(() => {
      this.descriptor ??= openSync(this.path, "w");
      writeFileSync(this.descriptor, text);
    });
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
  }

  private attempt<T>(action: () => T): T {
    try {
      return action();
    } catch (error) {
      const missing = (error as NodeJS.ErrnoException).code === "ENOENT";
      throw new DmadError(
        Code.INVALID_ARGUMENT,
        `Cannot write ${this.path}: ${missing ? "its folder does not exist" : messageOf(error)}.`,
      );
    }
  }
}
