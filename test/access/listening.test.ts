import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { Server } from "@grpc/grpc-js";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { targetOf } from "../../client/address.js";
import { parseAddress } from "../../server/rpc/address.js";
import { makeCertificates } from "../support/certificates.js";
import { scratch } from "../support/cli.js";
import { agentOn, clientOf, serveApart, serveHere } from "../support/serve.js";

describe("beyond loopback", () => {
  /** Nothing is ever bound here, even if the check is broken. */
  function serveUnbound(options) {
    const bind = vi
      .spyOn(Server.prototype, "bindAsync")
      .mockImplementation((_target, _credentials, done) => done(new Error("reached bind"), 0));
    onTestFinished(() => bind.mockRestore());
    return serveHere(options);
  }

  test.for(["0.0.0.0:0", "[::]:0", "192.0.2.1:0", "example.test:0", "localhost.example.test:0"])(
    "%s is refused",
    async (listen) => {
      await expect(serveUnbound({ listen })).rejects.toThrow(/^Refusing to listen.*--insecure/);
    },
  );

  test("needs both TLS and authentication, or --insecure", async () => {
    const { server, authority } = makeCertificates();
    const tls = { tlsCert: server.cert, tlsKey: server.key };
    const attempt = (access) => serveUnbound({ listen: "0.0.0.0:0", ...access });
    for (const access of [tls, { token: "t" }, { clientCa: authority.cert }, { ...tls, token: "" }])
      await expect(attempt(access)).rejects.toThrow("Refusing to listen");
    for (const access of [
      { ...tls, token: "t" },
      { ...tls, clientCa: authority.cert },
      { insecure: true },
    ])
      await expect(attempt(access)).rejects.toThrow("reached bind");
  });
});

test.for(["5000", "127.0.0.1:1", "127.8.9.10:1", "[::1]:1", "localhost:1", "unix:dmad.sock"])(
  "%s is local",
  (text) => expect(parseAddress(text).local).toBe(true),
);

test.for(["", "localhost", ":1", "127.0.0.1:65536", "::1:1", "dns:///host:1", "unix:"])(
  "%j is not an address",
  (text) => expect(() => parseAddress(text)).toThrow("is not an address"),
);

test.for(["unix://run/x.sock", "unix:////run/x.sock"])("%s is refused at both ends", (text) => {
  const forms = "Use unix:/run/x.sock for an absolute path, or unix:run/x.sock for a relative one.";
  expect(() => parseAddress(text)).toThrow(forms);
  expect(() => targetOf(text)).toThrow(forms);
});

test("a port in use is explained", async () => {
  const { address } = await serveHere();
  await expect(serveHere({ listen: address })).rejects.toThrow("already in use");
});

test("files that TLS cannot use are named", async () => {
  const { server, client } = makeCertificates();
  const tls = { tlsCert: server.cert, tlsKey: server.key };
  await expect(serveHere({ tlsCert: server.cert })).rejects.toThrow(
    "both --tls-cert and --tls-key",
  );
  await expect(serveHere({ ...tls, tlsKey: client.key })).rejects.toThrow(client.key);
  await expect(serveHere({ ...tls, tlsKey: scratch("absent") })).rejects.toThrow("no such file");
  await expect(serveHere({ ...tls, clientCa: client.key })).rejects.toThrow("holds no certificate");
});

describe.skipIf(process.platform === "win32")("a Unix socket", () => {
  test("serves its owner alone, and goes with the daemon", async () => {
    const path = scratch("s");
    const { address, stop } = await serveHere({ listen: `unix:${path}` });
    expect(await (await agentOn(address)).createCell()).toHaveProperty("cell");
    expect(statSync(path).mode & 0o777).toBe(0o600);
    await stop();
    expect(existsSync(path)).toBe(false);
  });

  test("that a killed daemon left is replaced", async () => {
    const path = scratch("s");
    const { child, finished } = await serveApart(["--listen", `unix:${path}`]);
    child.kill("SIGKILL");
    await finished;
    expect(statSync(path).isSocket()).toBe(true);
    const { address } = await serveHere({ listen: `unix://${path}` });
    expect(await (await clientOf(address)).listMachines()).toEqual(["default"]);
  });

  test("of a live daemon is left alone", async () => {
    const { address } = await serveHere({ listen: `unix:${scratch("s")}` });
    await expect(serveHere({ listen: address })).rejects.toThrow("already in use");
    expect(await (await clientOf(address)).listMachines()).toEqual(["default"]);
  });

  test("does not replace a file", async () => {
    const path = scratch("s");
    writeFileSync(path, "precious");
    await expect(serveHere({ listen: `unix:${path}` })).rejects.toThrow("Cannot listen");
    expect(readFileSync(path, "utf8")).toBe("precious");
  });

  test("with a path that the system would cut short is refused", async () => {
    await expect(serveHere({ listen: `unix:${scratch("s".repeat(110))}` })).rejects.toThrow(
      "bytes at most",
    );
  });
});
