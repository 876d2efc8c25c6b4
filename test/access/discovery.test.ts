import { once } from "node:events";
import { Metadata } from "@grpc/grpc-js";
import { Code } from "dmad";
import { expect, test } from "vitest";
import { asIs } from "../../client/protocol/wire.js";
import { serveHere } from "../support/serve.js";
import { rawClient } from "../support/wire.js";

const token = "s3cret-token";
const EMPTY = Buffer.alloc(0);
const LIST_SERVICES = Buffer.of(0x3a, 0);
const SERVING = Buffer.of(0x08, 1);
const NOT_SERVING = Buffer.of(0x08, 2);

function open(address, path, request, authorization?) {
  const metadata = new Metadata();
  if (authorization) metadata.set("authorization", `Bearer ${authorization}`);
  const call = rawClient(address).makeBidiStreamRequest(path, asIs, asIs, metadata);
  call.on("error", () => {}).end(request);
  return call;
}
const answer = async (call) => (await once(call, "data"))[0];

test.for(["v1", "v1alpha"])("reflection %s needs the token", async (version) => {
  const { address } = await serveHere({ token });
  const path = `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`;
  await expect(answer(open(address, path, LIST_SERVICES))).rejects.toMatchObject({
    code: Code.UNAUTHENTICATED,
  });
  expect(String(await answer(open(address, path, LIST_SERVICES, token)))).toContain(
    "dma.v1.DmaOperations",
  );
});

test("a health check needs no token", async () => {
  const { address } = await serveHere({ token });
  expect(await answer(open(address, "/grpc.health.v1.Health/Check", EMPTY))).toEqual(SERVING);
});

test("a health watch needs the token, and hears that the daemon stops", async () => {
  const { address, stop } = await serveHere({ token });
  const path = "/grpc.health.v1.Health/Watch";
  await expect(answer(open(address, path, EMPTY))).rejects.toMatchObject({
    code: Code.UNAUTHENTICATED,
  });
  const watch = open(address, path, EMPTY, token);
  expect(await answer(watch)).toEqual(SERVING);
  expect((await Promise.all([answer(watch), stop()]))[0]).toEqual(NOT_SERVING);
});
