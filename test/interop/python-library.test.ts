import { writeFileSync } from "node:fs";
import { startDaemon } from "dmad/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { makeCertificates } from "../support/certificates.js";
import { scratch } from "../support/cli.js";
import { useDaemon } from "../support/daemon.js";
import { example, fixture, freshMachine, lines, python } from "./python-programs.js";

const daemon = useDaemon();

describe("the Python library", () => {
  test.each([
    ["runs a synchronous routine on the thread that asked", "nested_routines", ["0 1 1 1"]],
    ["lets one thread call while another is blocked", "blocked_thread", ["42"]],
    [
      "raises a finding, a refusal and a synchronous routine's error in the call, and goes on",
      "errors_of_calls",
      ["assertion-failed", "INVALID_ARGUMENT", "planted", "7"],
    ],
  ])("%s", async (_, name, output) => {
    const { run } = await freshMachine(daemon);
    const { code, stdout, stderr } = await run(fixture("cases.py"), name);
    expect({ code, stderr, output: lines(stdout) }).toEqual({ code: 0, stderr: "", output });
  });

  test.each([
    ["routine_throws", /in throw\b.*ValueError: planted/s],
    ["routine_exits", /^planted/],
    ["routine_returns_no_action", /FindingError: wrong-allocation-action/],
    ["routine_returns_text", /ValueError: .*keep/],
  ])("wakes a blocked thread with the cause: %s", async (name, cause) => {
    const { run } = await freshMachine(daemon);
    expect(await run(fixture("cases.py"), name)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(cause),
    });
  });

  test.each([
    ["keeps_grant", 0, 1],
    ["keeps_grant_and_throws", 1, 0],
    ["routine_still_blocked", 0, 0],
  ])("after %s it exits with %i and leaves %i grants", async (name, code, grants) => {
    const { k, run } = await freshMachine(daemon);
    expect(await run(fixture("cases.py"), name)).toMatchObject({ code });
    expect((await k.getStatus()).requests).toHaveLength(grants);
  });

  test.each([
    ["stops", (own) => own.stop()],
    ["is killed", (own) => process.kill(own.pid, "SIGKILL")],
  ])("wakes a blocked thread when the daemon %s", async (_, end) => {
    const own = await startDaemon();
    onTestFinished(() => own.stop());
    const agent = python.start([fixture("cases.py"), "waits"], { DMAD_ADDRESS: own.address });
    await agent.printed(/attached/);
    await end(own);
    expect(await agent.finished).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("DmadError: UNAVAILABLE"),
    });
  });

  test("reports an unknown machine", async () => {
    const env = { DMAD_ADDRESS: daemon.address, DMAD_MACHINE: "missing" };
    const { stderr } = await python.start([example("system_dma.py")], env).finished;
    expect(stderr).toMatch(/DmadError: NOT_FOUND: .*missing/);
  });

  test("uses mutual TLS", async () => {
    const { authority, server, client } = makeCertificates();
    const args = [
      "--tls-cert",
      server.cert,
      "--tls-key",
      server.key,
      "--client-ca",
      authority.cert,
    ];
    const guarded = await startDaemon({ args });
    onTestFinished(() => guarded.stop());
    const run = (env) =>
      python.start([example("scatter_gather.py")], {
        DMAD_ADDRESS: guarded.address,
        DMAD_TLS_CA: authority.cert,
        ...env,
      }).finished;
    expect((await run({})).stderr).toContain("UNAVAILABLE");
    expect((await run({ DMAD_TLS_CA: "" })).stderr).toContain("uses TLS. Set DMAD_TLS_CA");
    expect(await run({ DMAD_CLIENT_CERT: client.cert, DMAD_CLIENT_KEY: client.key })).toMatchObject(
      { code: 0 },
    );
  });

  test("sends the token on the stream and in a unary call", async () => {
    const tokenFile = scratch("token");
    writeFileSync(tokenFile, "sesame\r\n");
    const guarded = await startDaemon({ args: ["--token-file", tokenFile] });
    onTestFinished(() => guarded.stop());
    const run = (args, env) =>
      python.start(args, { DMAD_ADDRESS: guarded.address, ...env }).finished;
    const driver = [example("scatter_gather.py")];
    const cancel = [example("cancel.py"), "0", "0", "0"];

    expect((await run(driver, {})).stderr).toContain("UNAUTHENTICATED");
    expect((await run(cancel, {})).stderr).toContain("UNAUTHENTICATED");
    expect(await run(driver, { DMAD_TOKEN: "sesame" })).toMatchObject({ code: 0 });
    expect((await run(cancel, { DMAD_TOKEN_FILE: tokenFile })).stderr).toContain("FindingError");

    // As PowerShell writes it. The file wins over the variable.
    writeFileSync(tokenFile, Buffer.from("\ufeffsesame\r\n", "utf16le"));
    const both = { DMAD_TOKEN_FILE: tokenFile, DMAD_TOKEN: "stale" };
    expect(await run(driver, both)).toMatchObject({ code: 0 });
  });

  test("reads switches and addresses as the commands do", async () => {
    const port = daemon.address.split(":")[1];
    const run = (env) =>
      python.start([example("scatter_gather.py")], { DMAD_ADDRESS: port, ...env }).finished;
    expect(await run({ DMAD_TLS: "Off" })).toMatchObject({ code: 0 });
    expect((await run({ DMAD_TLS: "yes" })).stderr).toContain("does not use TLS");
    expect((await run({ DMAD_TLS: "ja" })).stderr).toContain("DMAD_TLS must be 1, true, yes or on");
    expect((await run({ DMAD_ADDRESS: `http://${daemon.address}` })).stderr).toContain("is a URL");
    expect((await run({ DMAD_ADDRESS: `unix:/${scratch("s")}` })).stderr).toContain(
      "for an absolute path",
    );
  });
});
