import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { fileWith, makeCertificates } from "../support/certificates.js";
import { dmad, dmadCommand, scratch } from "../support/cli.js";
import { serveApart } from "../support/serve.js";

const token = "s3cret-token";

/** Every command that connects. `explore --agent` runs `agent`, which must be passed the access. */
function commands() {
  const scenario = scratch("scenario.mjs");
  writeFileSync(
    scenario,
    "export default async () => ({ threads: { a: (k) => k.createCell() } });",
  );
  return [
    ["status"],
    ["trace"],
    ["race", "--rounds", "1"],
    ["explore", scenario],
    ["explore", "--agent", dmadCommand(["agent", scenario]), "--agent-timeout-ms", "0"],
  ];
}

/** A daemon with all three protections, and what a client needs for it, by the flags' names. */
async function guarded(serveArgs, serveEnv) {
  const { authority, server, client } = makeCertificates();
  const tls = ["--tls-cert", server.cert, "--tls-key", server.key, "--client-ca", authority.cert];
  const daemon = await serveApart([...tls, "--log-level", "debug", ...serveArgs], serveEnv);
  const access = {
    address: daemon.address,
    "tls-ca": authority.cert,
    "client-cert": client.cert,
    "client-key": client.key,
  };
  return { daemon, access };
}

const asFlags = (access) => Object.entries(access).flatMap(([name, value]) => [`--${name}`, value]);
const asVariables = (access) =>
  Object.fromEntries(
    Object.entries(access).map(([name, value]) => [
      `DMAD_${name.toUpperCase().replace("-", "_")}`,
      value,
    ]),
  );

async function expectAllToWork(daemon, flags, env) {
  for (const command of commands()) {
    const { code, stdout, stderr } = await dmad([...command, ...flags], { env });
    expect({ command, code, stderr }).toEqual({ command, code: 0, stderr: "" });
    expect(stdout).not.toContain(token);
  }
  const [log] = await daemon.printed(/.*exploration-.*exploration-.*/s, "stderr");
  expect(log).not.toContain(token);
}

test("every command takes mutual TLS and a token file from flags", async () => {
  const { daemon, access } = await guarded([], { DMAD_TOKEN: token });
  await expectAllToWork(daemon, asFlags({ ...access, "token-file": fileWith(token) }), {});
});

test("every command takes mutual TLS and a token from the environment", async () => {
  const { daemon, access } = await guarded(["--token-file", fileWith(`${token}\n`)], {});
  await expectAllToWork(daemon, [], asVariables({ ...access, token }));
});

test("without the token every command exits 2 and says what is missing", async () => {
  const { address } = await serveApart([], { DMAD_TOKEN: token });
  const all = commands();
  for (const command of [...all, ["agent", all[3][1]]]) {
    const env = { DMAD_MACHINE: "default" };
    const { code, stderr } = await dmad([...command, "--address", address], { env });
    expect({ command, code }).toEqual({ command, code: 2 });
    expect(stderr).toMatch(/^dmad: The daemon needs a bearer token.*\n$/);
  }
});

test("--tls trusts the system's authorities, and no others", async () => {
  const { authority, server } = makeCertificates();
  const { address } = await serveApart(["--tls-cert", server.cert, "--tls-key", server.key]);
  const status = (env) =>
    dmad(["status", "--address", address, "--tls"], {
      env: { GRPC_DEFAULT_SSL_ROOTS_FILE_PATH: "", ...env },
    });
  expect(await status({})).toMatchObject({ code: 2, stderr: expect.stringMatching(/certificate/) });
  expect((await status({ NODE_EXTRA_CA_CERTS: authority.cert })).code).toBe(0);
});

test("a command that starts its own daemon ignores access meant for another", async () => {
  const env = { DMAD_TOKEN_FILE: scratch("absent"), DMAD_TLS: "1" };
  expect(await dmad(["race", "--rounds", "1"], { env })).toMatchObject({ code: 0, stderr: "" });
});
