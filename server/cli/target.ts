import { resolve } from "node:path";
import { type DialOptions, tokenOf, withEnvironment } from "../../client/credentials.js";

export function dialOptions({
  address,
  tokenFile,
  tls,
  tlsCa,
  clientCert,
  clientKey,
}: DialOptions): DialOptions {
  return { address, tokenFile, tls, tlsCa, clientCert, clientKey };
}

export function connectionFiles(flags: DialOptions): string[] {
  return [flags.tokenFile, flags.tlsCa, flags.clientCert, flags.clientKey].flatMap(
    (path) => path || [],
  );
}

/** Calls back with the daemon that the flags name or, with no address, with one started for the purpose. */
export async function withDaemon<T>(
  flags: DialOptions,
  work: (daemon: DialOptions) => Promise<T>,
): Promise<T> {
  if (flags.address) return work(dialOptions(flags));
  const { serve } = await import("../rpc/daemon.js");
  // Its only clients are our own children, whose death we see, and which may sit in a debugger.
  const { address, stop } = await serve({ listen: "127.0.0.1:0", keepaliveMs: 0, stallMs: 0 });
  try {
    return await work({
      address,
      token: "",
      tokenFile: "",
      tls: false,
      tlsCa: "",
      clientCert: "",
      clientKey: "",
    });
  } finally {
    await stop();
  }
}

/** How an agent in any language finds the daemon. */
export function environmentFor(daemon: DialOptions): NodeJS.ProcessEnv {
  const options = withEnvironment(daemon);
  const absolute = (path: string | undefined): string | undefined =>
    path ? resolve(path) : undefined;
  return {
    DMAD_ADDRESS: options.address,
    DMAD_TOKEN: tokenOf(options),
    DMAD_TOKEN_FILE: undefined,
    DMAD_TLS: options.tls ? "1" : undefined,
    DMAD_TLS_CA: absolute(options.tlsCa),
    DMAD_CLIENT_CERT: absolute(options.clientCert),
    DMAD_CLIENT_KEY: absolute(options.clientKey),
  };
}
