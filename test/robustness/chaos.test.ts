import { EventEmitter, once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { EventKind } from "dmad";
import { expect, test } from "vitest";
import { attachAgent } from "../../client/agent.js";
import { Random } from "../../server/base/random.js";
import { DEFAULT_SETTINGS } from "../../server/machine/profile.js";
import { embeddedLink } from "../../server/testing/embedded-link.js";
import { newAdapter } from "../support/allocation.js";
import { start } from "../support/cli.js";
import { relayTo } from "../support/relay.js";
import { serveHere } from "../support/serve.js";

// The seed fixes the blows and the agents' choices. The system's scheduling stays its own.
const SEED = Number(process.env.CHAOS_SEED ?? 1);
const BLOWS = Number(process.env.CHAOS_BLOWS ?? 16);
const BLOW_NAMES = ["killed", "disconnected", "frozen briefly", "frozen until dropped"];
const AGENTS = 3;
const REGISTERS = 6;
const script = fileURLToPath(new URL("chaos-agent.mjs", import.meta.url));

test(`agents race through ${BLOWS} blows, seed ${SEED}`, {
  timeout: 120_000 + 10_000 * BLOWS,
}, async () => {
  const random = new Random(SEED);
  // If load makes keepalive drop a healthy agent, that is one more blow.
  const { address, registry, records } = await serveHere({
    keepaliveMs: 500,
    settings: { ...DEFAULT_SETTINGS, mapRegisters: REGISTERS, dispatchLatencyMs: 1 },
    limits: { traceEvents: 2 ** 30, handles: 2 ** 30 },
  });
  const k = await attachAgent({ machine: "", open: embeddedLink(registry) }, {});
  for (const [name, handle] of Object.entries(await newAdapter(k, { dmaAddressWidth: 32 })))
    await k.publishHandle({ name, handle });

  const said = new Map<string, string[]>();
  async function recruit() {
    const relay = await relayTo(address);
    const agent = start(process.execPath, [script, relay.address, String(random.below(1e9))]);
    const words = new EventEmitter();
    createInterface({ input: agent.child.stdout }).on("line", (line) => {
      const [word, context] = line.split(" ");
      said.set(context, [...(said.get(context) ?? []), word]);
      words.emit(word);
    });
    const died = agent.finished.then(({ stderr }) => Promise.reject(new Error(stderr)));
    died.catch(() => {});
    async function rounds(count, until = "done") {
      for (let n = 0; n < count; n++) await Promise.race([once(words, until), died]);
    }
    await rounds(1);
    return { ...agent, relay, rounds };
  }
  const agents = await Promise.all(Array.from({ length: AGENTS }, recruit));

  const losses = () => records.filter(({ msg }) => msg === "agent lost").length;
  async function freeze(index, until) {
    agents[index].child.kill("SIGSTOP");
    await until(agents[(index + 1) % AGENTS]);
    agents[index].child.kill("SIGCONT");
  }
  const blows = [
    async (index) => {
      agents[index].child.kill("SIGKILL");
      agents[index] = await recruit();
    },
    (index) => agents[index].relay.cut(),
    (index) => freeze(index, (other) => other.rounds(1 + random.below(20))),
    async (index) => {
      const connected = async () => (await k.getStatus()).agents.length;
      await freeze(index, async (other) => {
        while ((await connected()) > AGENTS) await other.rounds(1);
      });
    },
  ].slice(0, process.platform === "win32" ? 2 : 4);
  const dealt = blows.map(() => 0);
  for (let n = 0; n < BLOWS; n++) {
    const index = random.below(AGENTS);
    // After `ran` or `false` the agent holds registers, which is when a blow can leak them.
    await agents[index].rounds(
      1 + random.below(10),
      ["ran", "false", "false", "done"][random.below(4)],
    );
    const blow = n < blows.length ? n : random.below(blows.length);
    dealt[blow]++;
    await blows[blow](index);
  }

  for (const { child } of agents) child.stdin.end();
  for (const { finished } of agents) expect(await finished).toMatchObject({ code: 0, stderr: "" });
  while ((await k.getStatus()).agents.length > 1) await new Promise(setImmediate);
  expect(await k.getStatus()).toMatchObject({
    halted: "",
    freeMapRegisters: REGISTERS,
    waitingRequests: 0,
    requests: [],
    retainedFindings: [],
  });

  const called = new Map<string, number>();
  const { trace } = registry.get("").machine.state;
  for (let position = 0; position < trace.length; position += 1000) {
    for (const { kind, arguments: args } of trace.read(position, 1000).events) {
      const context = args.transferContext;
      if (kind === EventKind.ROUTINE_CALL) called.set(context, (called.get(context) ?? 0) + 1);
    }
  }
  expect([...called].filter(([, count]) => count > 1)).toEqual([]);
  const stories = [...said].map(
    ([context, words]) =>
      `${called.has(context) ? "called" : "uncalled"}: ${words.sort().join(" ")}`,
  );
  const whole = ["uncalled: done true", "called: done false ran"];
  const cutShort = [
    "uncalled: true",
    "uncalled: false",
    "called: false",
    "called: ran",
    "called: false ran",
  ];
  const [cancelled, granted] = whole.map((story) => stories.filter((it) => it === story).length);
  console.log(
    `Blows: ${dealt.map((count, blow) => `${count} ${BLOW_NAMES[blow]}`).join(", ")}. ` +
      `${losses()} agents lost. ${stories.length} races: the cancel won ${cancelled}, ` +
      `the grant won ${granted}, and ${stories.length - cancelled - granted} were cut short.`,
  );
  expect(stories).toEqual(expect.arrayContaining(whole));
  const others = stories.filter((story) => !whole.includes(story));
  expect(others.filter((story) => !cutShort.includes(story))).toEqual([]);
  expect(others.length).toBeLessThanOrEqual(losses());
});
