import { createHash, timingSafeEqual, X509Certificate } from "node:crypto";
import { createSecureContext } from "node:tls";
import { ServerCredentials, ServerInterceptingCall, type ServerInterceptor } from "@grpc/grpc-js";
import type { Logger } from "pino";
import { readPem } from "../../client/credentials.js";
import { Code, messageOf } from "../../client/protocol/error.js";
import { malformed } from "../base/arguments.js";
import type { Address } from "./address.js";
import { statusOf } from "./edge.js";

export interface Access {
  /** PEM files. */
  tlsCert?: string | undefined;
  tlsKey?: string | undefined;
  /** Asks for a client certificate that this authority signed. */
  clientCa?: string | undefined;
  token?: string | undefined;
  insecure?: boolean | undefined;
}

/** Other computers can reach it, and it lacks TLS or authentication. */
export function isExposed({ local }: Address, { tlsCert, clientCa, token }: Access): boolean {
  return !local && !(tlsCert && (clientCa || token));
}

/** Throws before anything is bound. */
export function checkExposure(address: Address, access: Access): void {
  if (access.insecure || !isExposed(address, access)) return;
  throw malformed(
    `Refusing to listen on ${address.target}, which other computers can reach, without TLS and ` +
      "authentication. Give --tls-cert and --tls-key with --client-ca or --token-file, or give --insecure.",
  );
}

export function serverCredentials({ tlsCert, tlsKey, clientCa }: Access): ServerCredentials {
  if (!(tlsCert || tlsKey || clientCa)) return ServerCredentials.createInsecure();
  if (!tlsCert || !tlsKey) throw malformed("TLS needs both --tls-cert and --tls-key.");
  const cert = readPem("TLS certificate", tlsCert);
  const key = readPem("TLS key", tlsKey);
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw malformed(
      `Cannot use the certificate ${tlsCert} with the key ${tlsKey}: ${messageOf(error)}.`,
    );
  }
  const authority = clientCa ? readAuthority(clientCa) : null;
  return ServerCredentials.createSsl(
    authority,
    [{ cert_chain: cert, private_key: key }],
    authority !== null,
  );
}

/** TLS would take any PEM file here, and then refuse every client without saying why. */
function readAuthority(path: string): Buffer {
  const pem = readPem("client authority", path);
  try {
    new X509Certificate(pem);
  } catch {
    throw malformed(`The client authority ${path} holds no certificate.`);
  }
  return pem;
}

/** Guards every RPC but the health check, which probes make without credentials. */
export function requireToken(token: string, log: Logger): ServerInterceptor {
  // Digests have one length, so the comparison tells nothing about the token's.
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  const wanted = digest(token);
  return ({ path }, call) =>
    new ServerInterceptingCall(call, {
      start: (next) =>
        next({
          onReceiveMetadata(metadata, proceed) {
            const [, given = ""] =
              /^bearer +(.*)$/i.exec(String(metadata.get("authorization")[0] ?? "")) ?? [];
            if (timingSafeEqual(digest(given), wanted) || path === "/grpc.health.v1.Health/Check")
              return proceed(metadata);
            log.warn({ peer: call.getPeer(), rpc: path }, "refused a call without the token");
            const message = `The daemon needs a bearer token, and ${given ? "this is not it" : "none was given"}. Use --token-file or DMAD_TOKEN.`;
            call.sendStatus(statusOf({ code: Code.UNAUTHENTICATED, message }));
          },
        }),
    });
}
