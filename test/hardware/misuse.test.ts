import { Code } from "dmad";
import { expect, test } from "vitest";
import { DmaDevices } from "../../gen/dma/v1/devices_pb.js";
import { DmaOperations } from "../../gen/dma/v1/operations_pb.js";
import { Random } from "../../server/base/random.js";
import { bench, filled, LAST_ADDRESS, PAGE } from "../support/hardware.js";

const POOL = 24;
const CALLS = [
  ...Object.keys({ ...DmaOperations.method, ...DmaDevices.method }).filter(
    (name) => name !== "attach",
  ),
  ...["freeBuffer", "freeMdl", "buildPartialMdl", "chainMdl", "readBuffer", "writeBuffer"],
  ...["deleteDevice", "freeTransferContext", "injectFault", "clearFaults"],
  ...Array(10).fill("takeStep"),
];
const EDGES = [0, 1, 8, PAGE - 1, PAGE + 1, 2 * PAGE, 2 ** 32 - 1];
const ADDRESSES = [...EDGES, 2 ** 32, LAST_ADDRESS - 4095n, LAST_ADDRESS];

/** Arguments that belong together, so that calls get past their first check. */
async function sessionOf(b, master) {
  const buffer = await b.buffer(2 * PAGE, { pageOffset: master ? 8 : 0 });
  const common = await b.common(2 * PAGE);
  const held = master ? await b.list(buffer) : await b.map(await b.channel(), buffer);
  const sizes = {
    scatterGatherLength: PAGE,
    scatterGatherBufferLength: PAGE,
    numberOfMapRegisters: 4,
  };
  const vector = { highAddress: LAST_ADDRESS, numberOfElements: 2, sizeOfElements: 8 };
  return { ...common, ...sizes, ...vector, ...held, originalMdl: buffer.mdl, data: filled(16, 1) };
}

test.each([1, 2, 3, 4])(
  "random misuse gives findings, never a crash or a lost register (%i)",
  async (seed) => {
    const random = new Random(seed);
    const pick = (choices) => choices[random.below(choices.length)];
    const flip = () => pick([true, false]);
    for (let round = 0; round < 30; round++) {
      const switches = ["iommu", "bounceEverything", "nonCoherentCache", "nullMapRegisterBase"];
      const profile = {
        mapRegisters: POOL,
        ...Object.fromEntries(switches.map((name) => [name, flip()])),
      };
      const b = await bench({ profile, description: { dmaAddressWidth: pick([24, 32, 64]) } });
      const system = await b.another({ description: { master: false, autoInitialize: flip() } });
      const sessions = [await sessionOf(b, true), await sessionOf(system, false)];
      const learn = (session, answer) => {
        for (const [key, value] of Object.entries(answer)) {
          if (value && (typeof value === "bigint" || key === "scatterGatherList"))
            session[key] = value;
        }
      };

      for (let call = 0; call < 150; call++) {
        const session = pick(sessions);
        const executionRoutine = (_, args) => learn(session, args) ?? pick([1, 2, 3]);
        const twist = pick([
          {},
          {},
          { length: pick(EDGES) },
          { offset: pick(ADDRESSES), address: pick(ADDRESSES) },
          {
            elements: [
              { address: pick([session.address ?? 0, ...ADDRESSES]), length: pick(EDGES) },
            ],
          },
          { mdl: pick(sessions).mdl, next: pick(sessions).mdl, domain: pick(sessions).domain },
          { adapter: pick(sessions).adapter },
          { writeToDevice: true },
        ]);
        const fault = {
          kind: 1 + random.below(7),
          amount: pick(EDGES),
          device: pick([0, session.device]),
        };
        const request = {
          ...session,
          flags: pick([0, 1]),
          action: pick([1, 2, 3]),
          fault,
          ...twist,
        };
        await b.k[pick(CALLS)]({ ...request, executionRoutine }).then(
          (answer) => learn(session, answer),
          (error) =>
            expect(
              [Code.INVALID_ARGUMENT, Code.FAILED_PRECONDITION, Code.RESOURCE_EXHAUSTED],
              error.message,
            ).toContain(error.code),
        );
      }
      await b.k.clearFaults();
      const { halted, freeMapRegisters, requests } = await b.k.getStatus();
      const held = requests.reduce((sum, request) => sum + request.holdsMapRegisters, 0);
      expect([halted, freeMapRegisters + held]).toEqual(["", POOL]);
    }
  },
);
