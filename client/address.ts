import { Code, DmadError } from "./protocol/error.js";

/** The path in `unix:PATH` or `unix:///PATH`. Undefined for an address of another kind. */
export function socketPathOf(address: string): string | undefined {
  const path = /^unix:(?:\/\/(?=\/))?(.+)$/.exec(address)?.[1];
  if (!path?.startsWith("//")) return path;
  // gRPC would take the first name for a host, and drop it.
  const rest = path.replace(/^\/+/, "");
  throw new DmadError(
    Code.INVALID_ARGUMENT,
    `${address} is not an address. Use unix:/${rest} for an absolute path, or unix:${rest} for a relative one.`,
  );
}

/** An address as gRPC must be given it. It would take a port alone for a host's name. */
export function targetOf(given: string): string {
  const address = given.trim();
  if (/^(https?|grpcs?):\/\//.test(address)) {
    throw new DmadError(
      Code.INVALID_ARGUMENT,
      `The address ${address} is a URL. Give HOST:PORT alone.`,
    );
  }
  const path = socketPathOf(address);
  if (path) return `unix:${path}`;
  return /^\d+$/.test(address) ? `127.0.0.1:${address}` : address;
}
