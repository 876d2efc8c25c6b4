import { targetOf } from "./address.js";
import { Code, DmadError } from "./protocol/error.js";
import type { Keys } from "./spelling.js";
import { readTextFile } from "./text-file.js";

export const DEFAULT_ADDRESS = "127.0.0.1:50051";

/** How to reach a daemon. Each option falls back on the environment variable named with it. */
export interface DialOptions {
  /** `HOST:PORT`, a port alone for loopback, or `unix:PATH`. `DMAD_ADDRESS`, then 127.0.0.1:50051. */
  address?: string | undefined;
  /** A bearer token. `DMAD_TOKEN`. */
  token?: string | undefined;
  /** A file that holds the token. `DMAD_TOKEN_FILE`, which wins over `DMAD_TOKEN`. */
  tokenFile?: string | undefined;
  /** Use TLS with the system's authorities. Any of the three below implies TLS. `DMAD_TLS`. */
  tls?: boolean | undefined;
  /** A PEM file of the authority that signed the daemon's certificate. `DMAD_TLS_CA`. */
  tlsCa?: string | undefined;
  /** PEM files for mutual TLS. `DMAD_CLIENT_CERT` and `DMAD_CLIENT_KEY`. */
  clientCert?: string | undefined;
  clientKey?: string | undefined;
}

export const DIAL_KEYS: Keys<DialOptions> = {
  address: true,
  token: true,
  tokenFile: true,
  tls: true,
  tlsCa: true,
  clientCert: true,
  clientKey: true,
};

export function withEnvironment(options: DialOptions): DialOptions & { address: string } {
  const { env } = process;
  const tokenFile = options.tokenFile ?? env.DMAD_TOKEN_FILE;
  return {
    address: targetOf(String(options.address || env.DMAD_ADDRESS || DEFAULT_ADDRESS)),
    token: options.token ?? (tokenFile ? undefined : env.DMAD_TOKEN),
    tokenFile,
    tls: options.tls == null ? switchVariable("DMAD_TLS") : readSwitch("tls", `${options.tls}`),
    tlsCa: options.tlsCa ?? env.DMAD_TLS_CA,
    clientCert: options.clientCert ?? env.DMAD_CLIENT_CERT,
    clientKey: options.clientKey ?? env.DMAD_CLIENT_KEY,
  };
}

export function switchVariable(variable: string): boolean {
  return readSwitch(variable, process.env[variable]?.trim() || "off");
}

/** A guess at any other value could turn a protection off. */
export function readSwitch(name: string, text: string): boolean {
  if (/^(1|true|yes|on)$/i.test(text.trim())) return true;
  if (/^(0|false|no|off)$/i.test(text.trim())) return false;
  throw new DmadError(
    Code.INVALID_ARGUMENT,
    `${name} must be 1, true, yes or on, or 0, false, no or off, not ${JSON.stringify(text)}.`,
  );
}

export function tokenOf({ token, tokenFile }: DialOptions): string | undefined {
  if (!token && !tokenFile) return undefined;
  const text = (token || readTextFile("token file", tokenFile ?? "")).trim();
  if (/^[\x21-\x7e]+$/.test(text)) return text;
  const where = token ? "The token" : `The token in ${tokenFile}`;
  throw new DmadError(Code.INVALID_ARGUMENT, `${where} must be one word of printable ASCII.`);
}

export function readPem(what: string, path: string): Buffer {
  const text = readTextFile(what, path);
  if (text.includes("-----BEGIN ")) return Buffer.from(text);
  throw new DmadError(Code.INVALID_ARGUMENT, `The ${what} ${path} is not a PEM file.`);
}
