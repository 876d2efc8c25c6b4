import { lstatSync, unlinkSync } from "node:fs";
import { BlockList, connect, isIPv4, isIPv6 } from "node:net";
import { socketPathOf } from "../../client/address.js";
import { malformed } from "../base/arguments.js";

export interface Address {
  /** As grpc-js takes it. */
  readonly target: string;
  /** Only this computer can reach it. */
  readonly local: boolean;
  readonly host: string;
  readonly socketPath?: string;
}

/** The system silently cuts a longer path short, and the socket appears under another name. */
const SOCKET_PATH_BYTES: Partial<Record<NodeJS.Platform, number>> = { linux: 107, darwin: 103 };

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8);
LOOPBACK.addAddress("::1", "ipv6");

/** `HOST:PORT`, `[IPV6]:PORT`, a port alone for loopback, or `unix:PATH`. */
export function parseAddress(text: string): Address {
  const socketPath = socketPathOf(text);
  if (socketPath) {
    const most = SOCKET_PATH_BYTES[process.platform];
    if (most && Buffer.byteLength(socketPath) > most)
      throw malformed(`The path of a Unix socket can have ${most} bytes at most: ${socketPath}.`);
    return { target: `unix:${socketPath}`, local: true, host: "", socketPath };
  }
  const [, host = "127.0.0.1", port] = /^(?:(\[[^\]]+\]|[\w.-]+):)?(\d{1,5})$/.exec(text) ?? [];
  if (port === undefined || Number(port) > 65535) {
    throw malformed(
      `${JSON.stringify(text)} is not an address. Use HOST:PORT, such as 127.0.0.1:50051, or unix:PATH.`,
    );
  }
  const bare = host.replace(/^\[|\]$/g, "");
  const local = isIPv4(bare)
    ? LOOPBACK.check(bare)
    : isIPv6(bare)
      ? LOOPBACK.check(bare, "ipv6")
      : bare === "localhost";
  return { target: `${host}:${port}`, local, host };
}

/** A daemon that was killed leaves its socket behind. Anything else at the path is left alone. */
export async function removeStaleSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const refused = await new Promise<boolean>((resolve) => {
    const probe = connect(path, () => {
      probe.destroy();
      resolve(false);
    });
    probe.on("error", ({ code }: NodeJS.ErrnoException) => resolve(code === "ECONNREFUSED"));
  });
  if (refused) unlinkSync(path);
}
