import { connect } from "node:tls";
import { socketPathOf } from "./address.js";

const PROBE_TIMEOUT_MS = 2000;

/**
 * Whether what listens at an address speaks TLS, or undefined if that cannot be told. gRPC reports
 * a mismatch only as a dropped connection. Nothing but a handshake is sent, so no certificate is checked.
 */
export function speaksTls(address: string): Promise<boolean | undefined> {
  const path = socketPathOf(address);
  const [, host, port] = /^\[?([\w.:-]+?)\]?:(\d{1,5})$/.exec(address) ?? [];
  if (!path && !(Number(port) < 2 ** 16)) return Promise.resolve(undefined);
  return new Promise((resolve) => {
    const place = path ? { path } : { host, port: Number(port) };
    const socket = connect({ ...place, rejectUnauthorized: false, ALPNProtocols: ["h2"] });
    const answer = (speaks: boolean | undefined): void => {
      socket.destroy();
      resolve(speaks);
    };
    socket.setTimeout(PROBE_TIMEOUT_MS, () => answer(undefined));
    socket.on("secureConnect", () => answer(true));
    socket.on("error", ({ message }) => {
      if (/wrong version number|packet length too long/.test(message)) answer(false);
      else answer(/alert/.test(message) || undefined);
    });
  });
}
