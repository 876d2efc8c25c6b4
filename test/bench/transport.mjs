import { once } from "node:events";
import { CancelReason, connect, dial } from "dmad";
import { agentFrame, bareClient, rpcs, STEPS } from "./bare.mjs";
import {
  alternate,
  behindAHolder,
  check,
  giveBack,
  requeue,
  seconds,
  take,
  times,
  withServers,
} from "./support.mjs";

const IN_FLIGHT = 256;
const FRAMES_PER_MESSAGE = 64;
const STREAM_ROUNDS = 200;
const STREAM_CALLS = IN_FLIGHT * STREAM_ROUNDS * STEPS.length;

/** Gives the work an agent on a real daemon, and the baseline a bare client of a no-op one. */
function compare(prepare, pairs) {
  return withServers(["daemon.mjs", "no-op-server.mjs"], async ({ address }, noOp) => {
    const k = await connect(address);
    const bare = bareClient(noOp.address);
    const { close, ...sides } = await prepare({ k, bare, address });
    const medians = await alternate(sides, pairs);
    close?.();
    bare.close();
    await k.close();
    return medians;
  });
}

async function streamCalls(k, requests) {
  const lane = async (request) => {
    for (let round = 0; round < STREAM_ROUNDS; round++) {
      await k.initializeDmaTransferContext(request);
      await k.allocateAdapterChannelEx(request);
      check((await k.cancelAdapterChannel(request)).reason === CancelReason.DEQUEUED, "DEQUEUED");
    }
  };
  return STREAM_CALLS / (await seconds(() => Promise.all(requests.map(lane))));
}

async function bareStreamCalls(bare, request) {
  const value = { ...request, executionRoutine: { id: 100_000n } };
  const messages = STEPS.map((name) =>
    Array(FRAMES_PER_MESSAGE).fill(
      agentFrame({ case: "call", value: { id: 100_000, request: { case: name, value } } }),
    ),
  );
  const lanes = IN_FLIGHT / FRAMES_PER_MESSAGE;
  const pick = (sent) => messages[Math.floor(sent / lanes) % STEPS.length];
  return STREAM_CALLS / (await exchange(bare, STREAM_CALLS / FRAMES_PER_MESSAGE, lanes, pick));
}

/** Keeps so many messages in flight until all are answered. Gives the seconds that took. */
function exchange(bare, total, inFlight, pick) {
  const stream = bare.stream();
  let sent = 0;
  const send = () => (sent < total ? stream.write(pick(sent++)) : stream.end());
  stream.on("data", send);
  return seconds(() => {
    while (sent < inFlight) send();
    return once(stream, "end");
  });
}

export const transportRows = [
  {
    name: "stream calls, 256 in flight, against a no-op server",
    unit: "calls a second",
    atLeast: 0.6,
    measure: () =>
      compare(async ({ k, bare }) => {
        const { requests } = await behindAHolder(k, IN_FLIGHT);
        return {
          work: () => streamCalls(k, requests),
          baseline: () => bareStreamCalls(bare, requests.at(-1)),
        };
      }),
  },
  {
    name: "stream calls against our unary calls, each with 256 in flight",
    unit: "calls a second",
    atLeast: 20,
    measure: () =>
      compare(async ({ k, address }) => {
        const { requests } = await behindAHolder(k, IN_FLIGHT);
        const client = bareClient(address);
        const [{ agent }] = (await k.getStatus()).agents;
        const lanes = requests.map((request) =>
          STEPS.map((name) =>
            client.unary(rpcs[name], { ...request, executionRoutine: {}, caller: { agent } }),
          ),
        );
        const ROUNDS = 6;
        const lane = async (calls) => {
          for (let round = 0; round < ROUNDS; round++) for (const call of calls) await call();
        };
        const baseline = async () =>
          (lanes.length * ROUNDS * STEPS.length) /
          (await seconds(() => Promise.all(lanes.map(lane))));
        return { work: () => streamCalls(k, requests), baseline, close: client.close };
      }),
  },
  {
    name: "unary cancel, one at a time, against a no-op server",
    unit: "calls a second",
    atLeast: 0.85,
    measure: () =>
      compare(async ({ k, bare, address }) => {
        const { requests } = await behindAHolder(k, 200);
        const daemon = await dial(address);
        const unary = daemon.unary();
        const noOp = bare.unary(rpcs.cancelAdapterChannel, { ...requests.at(-1), caller: {} });
        const oneByOne = async (cancel) => {
          const elapsed = await seconds(async () => {
            for (const request of requests) check((await cancel(request)).cancelled, "TRUE");
          });
          return requests.length / elapsed;
        };
        return {
          work: () =>
            requeue(k, requests).then(() =>
              oneByOne((request) => unary.cancelAdapterChannel(request)),
            ),
          baseline: () => oneByOne(noOp),
          close: daemon.close,
        };
      }, 151),
  },
  {
    name: "grant, routine, return, next grant, against bare ping-pong",
    unit: "round trips a second",
    atLeast: 0.7,
    measure: () =>
      compare(async ({ k, bare }) => {
        const GRANTS = 3000;
        const { holder, requests } = await behindAHolder(k, GRANTS);
        const pong = [
          agentFrame({ case: "routineReturn", value: { thread: 2 ** 31, action: giveBack() } }),
        ];
        async function work() {
          let left = GRANTS;
          let finish;
          const finished = new Promise((resolve) => {
            finish = resolve;
          });
          const executionRoutine = () => {
            if (--left === 0) setImmediate(finish);
            return giveBack();
          };
          await times(GRANTS, (index) =>
            k.allocateAdapterChannelEx({ ...requests[index], executionRoutine }),
          );
          const elapsed = await seconds(() => k.freeAdapterChannel(holder).then(() => finished));
          check((await take(k, holder)).status === 0, "the adapter to be free again");
          return GRANTS / elapsed;
        }
        return {
          work,
          baseline: async () => GRANTS / (await exchange(bare, GRANTS, 1, () => pong)),
        };
      }, 15),
  },
];
