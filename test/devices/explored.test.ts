import { FaultKind } from "dmad";
import { explore } from "dmad/testing";
import { describe, expect, test } from "vitest";
import { counter, FAULT, TICKET, WORK_DONE } from "./counter.js";
import { registersOf } from "./support.js";

/** Explores these threads to the end, and gives the different things that `observe` saw. */
async function outcomes(options, threadsOf, observe) {
  const seen = new Set();
  const report = await explore(options, async (k) => {
    const registers = registersOf((await counter(k)).device);
    const results = {};
    const threads = Object.entries(threadsOf(registers)).map(([name, run]) => [
      name,
      async (k) => {
        results[name] = await run(k);
      },
    ]);
    const check = async (k) => void seen.add(await observe(results, registers, k));
    return { threads: Object.fromEntries(threads), check };
  });
  expect(report.verdict).toBe("exhausted");
  return { seen: [...seen].sort(), report };
}

describe.each(["none", "dpor"])("with the reduction %s", (reduction) => {
  test("accesses come in every order, and nothing comes inside one", async () => {
    const { seen, report } = await outcomes(
      { reduction },
      ({ read }) => Object.fromEntries([..."abc"].map((name) => [name, (k) => read(k, TICKET)])),
      ({ a, b, c }) => `${a}${b}${c}`,
    );
    expect(seen).toEqual(["012", "021", "102", "120", "201", "210"]);
    expect(report.schedules).toBe(6);
  });

  test("work comes before, between and after accesses, or is withdrawn in time", async () => {
    const { seen } = await outcomes(
      { reduction },
      ({ read, write }) => ({
        async driver(k) {
          await write(k, WORK_DONE, 0);
          const early = await read(k, WORK_DONE);
          await write(k, WORK_DONE, 1);
          return early;
        },
      }),
      async ({ driver }, { read }, k) => `${driver} then ${await read(k, WORK_DONE)}`,
    );
    expect(seen).toEqual(["0 then 0", "0 then 1", "1 then 1"]);
  });

  test("a driver that polls a register is exhausted", async () => {
    const { seen } = await outcomes(
      { reduction },
      ({ read, write }) => ({
        async driver(k) {
          await write(k, WORK_DONE, 0);
          if (await read(k, WORK_DONE)) return "at once";
          while (!(await read(k, WORK_DONE)));
          return "later";
        },
      }),
      ({ driver }) => driver,
    );
    expect(seen).toEqual(["at once", "later"]);
  });

  test("each device fault can strike the work", async () => {
    const { DMA_ERROR, SHORT_TRANSFER, STALL_DEVICE, SURPRISE_REMOVAL } = FaultKind;
    const { seen } = await outcomes(
      { reduction, faults: [DMA_ERROR, SHORT_TRANSFER, STALL_DEVICE, SURPRISE_REMOVAL] },
      ({ write }) => ({ driver: (k) => write(k, WORK_DONE, 0) }),
      async (_, { read }, k) => `${await read(k, WORK_DONE, 1)} ${await read(k, FAULT, 1)}`,
    );
    expect(seen).toEqual(["0 0", "1 0", `1 ${SHORT_TRANSFER}`, `1 ${DMA_ERROR}`, "255 255"]);
  });
});

test("polling for what never comes is a livelock", async () => {
  const search = explore({ maxSteps: 300 }, async (k) => {
    const { read } = registersOf((await counter(k)).device);
    async function driver(k) {
      while (!(await read(k, WORK_DONE)));
    }
    return { threads: { driver } };
  });
  await expect(search).rejects.toThrow(/livelock.*ReadRegister/s);
});

test("a model that throws fails the schedule with its error", async () => {
  const search = explore({}, async (k) => {
    const { device } = await k.createDevice({
      registerBlocks: [{ length: 4 }],
      modelRoutine: () => Promise.reject(new Error("No power.")),
    });
    return { threads: { driver: (k) => k.readRegister({ device }) } };
  });
  await expect(search).rejects.toThrow("No power.");
});

test("a schedule shows an access on one row, in hex", async () => {
  const search = explore({}, async (k) => {
    const { read, write } = registersOf((await counter(k)).device);
    async function driver(k) {
      await write(k, WORK_DONE, 0);
      await k.assertThat({ condition: (await read(k, WORK_DONE)) === 0 });
    }
    return { threads: { driver } };
  });
  const { message } = await search.catch((error) => error);
  expect(message).toContain("WriteRegister(offset=0x4, width=4, 0x0)");
  expect(message).toContain("DeviceWork(work=0) begins");
  expect(message).toContain("ReadRegister(offset=0x4, width=4) -> 0x1");
  expect(message).not.toContain("RegisterAccess");
});

test("accesses that change nothing commute", async () => {
  const { report } = await outcomes(
    { reduction: "dpor" },
    ({ read, write }) => ({
      a: (k) => read(k, WORK_DONE),
      b: (k) => read(k, FAULT),
      withdrawsNothing: (k) => write(k, WORK_DONE, 1),
    }),
    () => "",
  );
  expect(report.schedules).toBe(1);
});
