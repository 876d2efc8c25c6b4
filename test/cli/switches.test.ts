import { afterEach, describe, expect, test, vi } from "vitest";
import yargs from "yargs/yargs";
import { withEnvironment } from "../../client/credentials.js";
import { defineCommand } from "../../server/cli/options.js";
import { makeCertificates } from "../support/certificates.js";
import { dmad } from "../support/cli.js";
import { serveHere } from "../support/serve.js";

const ON = ["1", "true", "True", "YES", "on"];
const OFF = ["0", "false", "FALSE", "no", "Off"];
const REFUSAL = "must be 1, true, yes or on, or 0, false, no or off";

afterEach(() => vi.unstubAllEnvs());

/** What a command's handler is given for a switch. Every command is defined in this way. */
async function parsed(...words) {
  let value: unknown;
  const command = defineCommand({
    command: "c",
    describe: "",
    flags: { "keep-going": { type: "boolean", alias: "k" } },
    examples: [],
    async run(args) {
      value = args.keepGoing;
      return 0;
    },
  });
  const argv = vi.spyOn(process, "argv", "get").mockReturnValue(["node", "dmad", "c", ...words]);
  try {
    await yargs(["c", ...words])
      .command(command)
      .fail(false)
      .parseAsync();
  } finally {
    argv.mockRestore();
  }
  return value;
}

describe("a switch", () => {
  test.for([...ON, ...OFF])("reads %s alike as a flag and as a variable", async (word) => {
    const on = ON.includes(word);
    for (const flag of ["--keep-going", "--keepGoing", "-k"])
      expect(await parsed(`${flag}=${word}`)).toBe(on);
    vi.stubEnv("DMAD_KEEP_GOING", word);
    vi.stubEnv("DMAD_TLS", word);
    expect(await parsed()).toBe(on);
    expect(await parsed(`--keep-going=${on ? "no" : "yes"}`)).toBe(!on);
    expect(withEnvironment({}).tls).toBe(on);
  });

  test("takes its last value", async () => {
    expect(await parsed("--keep-going=yes", "--no-keep-going")).toBe(false);
    expect(await parsed("--keep-going=no", "--keep-going")).toBe(true);
    expect(await parsed("--no-keep-going", "-k1")).toBe(true);
  });

  test.for(["ja", "2", ""])("refuses %j", async (word) => {
    await expect(parsed(`--keep-going=${word}`)).rejects.toThrow(`--keep-going ${REFUSAL}`);
    expect(() => withEnvironment({ tls: word })).toThrow(`tls ${REFUSAL}`);
  });
});

test("--tls=yes never connects in plaintext, and a port alone means loopback", async () => {
  const port = (await serveHere()).address.split(":")[1];
  const [on, off] = await Promise.all(
    ["yes", "no"].map((word) => dmad(["status", "--address", port, `--tls=${word}`])),
  );
  expect(on.code).toBe(2);
  expect(on.stderr).toContain(`The daemon at 127.0.0.1:${port} does not use TLS`);
  expect(off).toMatchObject({ code: 0, stderr: "" });
});

test("a command without TLS is told that the daemon uses it", async () => {
  const { server } = makeCertificates();
  const { address } = await serveHere({ tlsCert: server.cert, tlsKey: server.key });
  const { code, stderr } = await dmad(["status", "--address", address]);
  expect(code).toBe(2);
  expect(stderr).toMatch(/uses TLS, and this client does not.*--tls-ca/);
});
