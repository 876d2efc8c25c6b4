import { describe, expect, test } from "vitest";
import { c, fails, LISTS, PACKET } from "../support/dma-steps.js";

describe("a transaction in the state", () => {
  const start = "Initialize, Execute";
  const STEPS = [
    "Initialize",
    "Execute",
    "Complete",
    "CompleteWith 1",
    "Final 0",
    "Release",
    "Cancel",
    "Info",
    "Reserve 1",
    "Free",
    "Delete",
  ];
  /** How each state is reached, and the steps that it allows. */
  const STATES = [
    ["Created", "", "Initialize Release Reserve Delete"],
    ["Reserved", "Reserve 1", "Initialize Release Cancel Free Delete"],
    ["Initialized", "Initialize", "Execute Release Cancel Info Reserve Free Delete"],
    ["Transfer", start, "Complete CompleteWith Final Cancel"],
    ["TransferCompleted", `${start}, Final 0`, "Release Free Delete"],
    ["TransferFailed", `starve, ${start}, Cancel, feed`, "Release Cancel Free Delete"],
    ["Released", "Initialize, Release", "Initialize Release Reserve Free Delete"],
  ];

  test.each(STATES)("%s allows only some calls", async (state, reach, allowed) => {
    for (const step of STEPS) {
      const [name] = step.split(" ");
      if (allowed.split(" ").includes(name)) {
        const runs = name === "Execute" || (state === "Transfer" && name !== "Final");
        await c.passes(PACKET, `CreateEnabler, ${reach}`, [runs ? `${step}, Final 0` : step]);
        continue;
      }
      const failure = await c.fails(PACKET, `CreateEnabler, ${reach}`, [step]);
      if (state === "TransferCompleted" && name === "Cancel") {
        // KMDF's check of the state lets it through.
        expect(failure.rule).toBe("wdf-cancel-after-end");
        continue;
      }
      expect(failure, step).toMatchObject({ rule: "wdf-transaction-state", line: c.lineOf(name) });
      expect(failure.text).toContain(`in the state ${state}.`);
      expect(failure.text).toContain("parameter 1 = 0x8");
      if (reach) expect(failure.text).toContain(`became ${state}`);
    }
  });

  test("Deleted is a stale handle", async () => {
    expect(await fails(PACKET, "Delete, Initialize")).toMatchObject({ rule: "wdf-deleted-handle" });
  });

  test("Deleted is blamed for a reference that is left, and not its enabler", async () => {
    expect(await fails(PACKET, "Leak")).toMatchObject({
      rule: "wdf-reference-leak",
      message: expect.stringContaining("a WDFDMATRANSACTION still has"),
    });
  });

  test("Transfer cannot be left to the removal of its device", async () => {
    expect(await fails(PACKET, start)).toMatchObject({ rule: "wdf-transaction-state" });
  });

  test("Released cannot be given a second reservation", async () => {
    expect((await fails(PACKET, "Reserve 1, Release, Reserve 1")).text).toContain("a second time");
  });

  test.each([
    [start, "Final 0"],
    [start, "Complete"],
    ["Reserve 1", "Initialize"],
    ["Reserve 1", "Free"],
    ["Reserve 1", "Release"],
    ["Reserve 1", "Delete"],
  ])("of waiting after %s does not allow %s", async (steps, step) => {
    expect(await fails(PACKET, `starve, ${steps}, ${step}`)).toMatchObject({
      rule: "wdf-transaction-waiting",
      line: c.lineOf(step.split(" ")[0]),
    });
  });

  test("of being released by one thread is a race for another that asks about it", async () => {
    const setup = `CreateEnabler, ${start}, Final 9`;
    expect(await c.passes(LISTS, setup, ["Release", "Bytes"])).toMatchObject({
      logs: expect.arrayContaining(["bytes 9, release 0", "release 0, bytes 0"]),
      warnings: ["data-race"],
    });
  });
});
