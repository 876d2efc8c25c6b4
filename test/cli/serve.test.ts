import { once } from "node:events";
import { createRequire } from "node:module";
import { createServer } from "node:net";
import { Code, connect, NtStatus } from "dmad";
import { expect, test } from "vitest";
import { ALLOCATORS, newAdapter, newRequest } from "../support/allocation.js";
import { dmad, start, startDmad } from "../support/cli.js";
import { useDaemon } from "../support/daemon.js";

const daemon = useDaemon();
const buf = createRequire(import.meta.url).resolve("@bufbuild/buf/bin/buf");

/** Has no schema but what reflection gives. */
async function bufCurl(method, body) {
  const data = JSON.stringify(body, (_, value) =>
    typeof value === "bigint" ? String(value) : value,
  );
  const args = [
    buf,
    "curl",
    "--protocol",
    "grpc",
    "--http2-prior-knowledge",
    "-d",
    data,
    `http://${daemon.address}/${method}`,
  ];
  const { code, stdout, stderr } = await start(process.execPath, args, {
    env: { NO_PROXY: "127.0.0.1" },
  }).finished;
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return JSON.parse(stdout);
}

test("buf curl makes an early cancel through reflection alone", async () => {
  const k = await daemon.machine();
  const request = await newRequest(k, ALLOCATORS[0], await newAdapter(k));
  const body = { ...request.handles, caller: { machine: k.machine } };
  expect(await bufCurl("dma.v1.DmaOperations/CancelAdapterChannel", body)).toEqual({
    cancelled: true,
    reason: "CANCEL_REASON_PREEMPTED",
  });
  expect((await request.allocate()).status).toBe(NtStatus.CANCELLED);
});

test("reflection keeps optional fields optional, so that IRQL 0 can be stated", async () => {
  const k = await daemon.machine();
  const { adapter } = await newAdapter(k);
  const { findings } = await bufCurl("dma.v1.DmaOperations/FreeAdapterChannel", {
    adapter,
    caller: { machine: k.machine, irql: 0 },
  });
  expect(findings[0].rule).toBe("wrong-irql");
});

test("the health check says SERVING", async () => {
  expect(await bufCurl("grpc.health.v1.Health/Check", {})).toEqual({ status: "SERVING" });
});

test.skipIf(process.platform === "win32").each(["SIGINT", "SIGTERM"])(
  "%s stops it cleanly with streams open",
  async (signal) => {
    const { child, printed, finished } = startDmad(["serve", "--listen", "127.0.0.1:0", "--json"]);
    const { address } = JSON.parse((await printed(/.*\n/))[0]);
    const k = await connect(address);
    const waiting = expect(k.thread().awaitHandle({ name: "never" })).rejects.toMatchObject({
      code: Code.UNAVAILABLE,
      message: expect.stringContaining("is stopping"),
    });
    await k.getStatus();
    child.kill(signal);
    await waiting;
    expect((await finished).code).toBe(0);
    await k.close();
  },
);

test("a port in use is one line and exit code 2", async () => {
  expect(await dmad(["serve", "--listen", daemon.address])).toMatchObject({
    code: 2,
    stdout: "",
    stderr: expect.stringMatching(/^dmad: Cannot listen on .*already in use.*--listen\.\n$/),
  });
});

test.each(["race", "status", "trace"])(
  "%s with no daemon at the address is one line and exit code 2",
  async (command) => {
    const placeholder = createServer().listen(0, "127.0.0.1");
    await once(placeholder, "listening");
    const address = `127.0.0.1:${placeholder.address().port}`;
    await once(placeholder.close(), "close");
    expect(await dmad([command], { env: { DMAD_ADDRESS: address } })).toMatchObject({
      code: 2,
      stdout: "",
      stderr: expect.stringMatching(/^dmad: No dmad daemon at 127.0.0.1:\d+: .*dmad serve.*\n$/),
    });
  },
);
