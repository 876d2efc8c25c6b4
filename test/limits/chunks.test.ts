import { create } from "@bufbuild/protobuf";
import { Severity } from "dmad";
import { expect, test } from "vitest";
import { Outbox } from "../../client/protocol/outbox.js";
import { encode } from "../../client/protocol/wire.js";
import { joinExploration } from "../../client/scenario.js";
import { ExploreRequestSchema, ExploreResponseSchema } from "../../gen/dma/v1/explorer_pb.js";
import { GetStatusResponseSchema, ReadTraceResponseSchema } from "../../gen/dma/v1/machines_pb.js";
import { explore } from "../../server/rpc/server-streams.js";
import { newAdapter, newContext } from "../support/allocation.js";
import { agentOn, clientOf, serveHere } from "../support/serve.js";
import { times } from "./support.js";

/** What a stock gRPC client takes. */
const STOCK_LIMIT = 4 * 2 ** 20;

/** A finding of about 60 kB. */
const largeFinding = (n, severity = Severity.WARNING) => ({
  rule: `rule-${n}`,
  severity,
  stacks: [{ frames: Array(60).fill({ function: "f".repeat(1000) }) }],
});

test("a trace of agents that left many waiters is cut by bytes, and whole", async () => {
  const { address } = await serveHere();
  const k = await agentOn(address);
  const target = await newAdapter(k);
  const request = { numberOfMapRegisters: 1, executionRoutine: () => 1 };
  await k.allocateAdapterChannelEx({ ...(await newContext(k, target)), ...request });
  const agents = await times(20, (n) => k.attach({ name: `${n}`.padEnd(250, "x") }));
  for (const agent of agents) {
    const contexts = await times(1000, () => newContext(agent, target));
    await times(1000, (n) => agent.allocateAdapterChannelEx({ ...contexts[n], ...request }));
  }
  const afterSequence = (await k.getStatus()).sequence;
  for (const agent of agents) await agent.close();

  const sizes = [];
  const requests = [];
  for await (const chunk of (await clientOf(address)).readTrace({ afterSequence })) {
    sizes.push(encode(ReadTraceResponseSchema, chunk).length);
    requests.push(...chunk.events.map((event) => event.requests.length));
  }
  expect(requests).toEqual(Array(20).fill(1000));
  expect(sizes.reduce((a, b) => a + b)).toBeGreaterThan(STOCK_LIMIT);
  expect(Math.max(...sizes)).toBeLessThan(STOCK_LIMIT);
});

test("a status with large findings fits, keeps the first error, and counts them all", async () => {
  const k = await agentOn({
    address: (await serveHere()).address,
    profile: { haltOnError: false },
  });
  await times(80, (n) => k.reportFinding(largeFinding(n)));
  await k.reportFinding(largeFinding(80, Severity.ERROR), { allowFindings: true });
  const status = await k.getStatus();
  expect(encode(GetStatusResponseSchema, status).length).toBeLessThan(STOCK_LIMIT);
  expect(status.totalFindings).toBe(81n);
  expect(status.retainedFindings[0].rule).toBe("rule-0");
  expect(status.retainedFindings.at(-1).rule).toBe("rule-80");
});

test("an exploration's trace and report fit", async () => {
  const { address, registry } = await serveHere();
  const request = create(ExploreRequestSchema, { agents: 1, wantTrace: true });
  const only = async (k) => {
    for (let n = 0; n < 80; n++) await k.reportFinding(largeFinding(n));
  };
  let events = 0;
  let joined: Promise<unknown>;
  for await (const message of explore(registry, request, new AbortController().signal)) {
    const { case: kind, value } = message.update;
    if (kind === "machine")
      joined = joinExploration(async () => ({ threads: { only } }), { address, machine: value });
    if (kind === "trace") events += value.events.filter(({ findings }) => findings.length).length;
    if (kind === "report") expect(Object.keys(value.warnings)).toHaveLength(80);
    expect(encode(ExploreResponseSchema, message).length).toBeLessThan(STOCK_LIMIT);
  }
  await joined;
  expect(events).toBe(80);
});

test("a large frame does not join a message that is nearly full", () => {
  const messages = [];
  const outbox = new Outbox((frames) => messages.push(frames));
  outbox.add("nearly full", 2 ** 20 - 1);
  outbox.add("large", 3.5 * 2 ** 20);
  expect(messages).toEqual([["nearly full"], ["large"]]);
});
