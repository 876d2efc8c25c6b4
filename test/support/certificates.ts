import { generateKeyPairSync, sign } from "node:crypto";
import { writeFileSync } from "node:fs";
import { scratch } from "./cli.js";

// Node reads X.509 certificates but cannot make them, so this writes the DER of RFC 5280 itself.

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size =
    length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}
const sequence = (...parts) => der(0x30, ...parts);
const oid = (hex) => der(0x06, Buffer.from(hex, "hex"));
const commonName = (name) => sequence(der(0x31, sequence(oid("550403"), der(0x0c, name))));

const VERSION_3 = der(0xa0, der(0x02, [2]));
const ECDSA_WITH_SHA256 = sequence(oid("2a8648ce3d040302"));
const ALWAYS_VALID = sequence(der(0x17, "700101000000Z"), der(0x18, "99991231235959Z"));
const IS_AUTHORITY = sequence(oid("551d13"), der(0x04, sequence(der(0x01, [0xff]))));
const forLoopback = (ip) =>
  sequence(oid("551d11"), der(0x04, sequence(der(0x82, "localhost"), der(0x87, ip))));

function issue(name, issuer?, ip = [127, 0, 0, 1]) {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const signed = sequence(
    VERSION_3,
    der(0x02, [1, ...Buffer.from(name)]),
    ECDSA_WITH_SHA256,
    commonName(issuer?.name ?? name),
    ALWAYS_VALID,
    commonName(name),
    publicKey.export({ type: "spki", format: "der" }),
    der(0xa3, sequence(issuer ? forLoopback(ip) : IS_AUTHORITY)),
  );
  const signature = sign("sha256", signed, issuer?.privateKey ?? privateKey);
  const whole = sequence(signed, ECDSA_WITH_SHA256, der(0x03, [0], signature));
  const lines = whole
    .toString("base64")
    .match(/.{1,64}/g)
    .join("\n");
  return {
    name,
    privateKey,
    cert: fileWith(`-----BEGIN CERTIFICATE-----\n${lines}\n-----END CERTIFICATE-----\n`),
    key: fileWith(privateKey.export({ type: "pkcs8", format: "pem" })),
  };
}

export function fileWith(content) {
  const path = scratch("file");
  writeFileSync(path, content);
  return path;
}

/** A new authority, and a daemon and a client that it vouches for. Each has `cert` and `key` files. */
export function makeCertificates(serverIp?) {
  const authority = issue("authority");
  return {
    authority,
    server: issue("server", authority, serverIp),
    client: issue("client", authority),
  };
}
