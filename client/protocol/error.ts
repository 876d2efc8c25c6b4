import type { Finding } from "../../gen/dma/v1/common_pb.js";

/** The gRPC status codes that dmad uses, and one of the library's own. */
export enum Code {
  CANCELLED = 1,
  UNKNOWN = 2,
  INVALID_ARGUMENT = 3,
  NOT_FOUND = 5,
  ALREADY_EXISTS = 6,
  RESOURCE_EXHAUSTED = 8,
  FAILED_PRECONDITION = 9,
  ABORTED = 10,
  INTERNAL = 13,
  UNAVAILABLE = 14,
  UNAUTHENTICATED = 16,
  /** The call was answered, with a finding of error severity. */
  FINDING = 100,
}

/**
 * What a call rejects with when Windows would have no answer, or when the verifier finds an error.
 * `code` says which. With `Code.FINDING`, `findings` holds what was found.
 */
export class DmadError extends Error {
  override readonly name: string = "DmadError";

  constructor(
    readonly code: Code,
    message: string,
    readonly findings: readonly Finding[] = [],
  ) {
    super(message);
  }
}

export function messageOf(error: unknown): string {
  return (error instanceof Error ? error.message : String(error)) || "An error with no message.";
}

/** The driver is too long or too large for dmad, which is no fault of the driver's. */
export class LimitError extends DmadError {
  constructor(message: string) {
    super(Code.RESOURCE_EXHAUSTED, message);
  }
}
