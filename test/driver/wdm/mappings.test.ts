import { describe, expect, test } from "vitest";
import { actAsSystem } from "../../../client/driver/wdm/context.js";
import { callDriver } from "../../../client/driver/wdm/enter.js";
import { DEVICE_FUNCTIONS } from "../support/device.js";
import { fixture, type Plan, type Step } from "../support/fixture.js";

const c = await fixture("mappings.c", DEVICE_FUNCTIONS);
const [CALLER, RAISED, DPC, WORK_ITEM] = [0, 1, 2, 3];
const withDevice = (step: Step): Plan => ({ device: (k) => k.createDevice(), threads: [step] });

async function clean(plan: Plan | Step) {
  const report = await c.passes(plan);
  expect(report).toMatchObject({ verdict: "exhausted" });
  expect(report.warnings).toEqual({});
}

async function breaks(plan: Plan | Step, rule: string, comment: string) {
  expect(await c.fails(plan)).toMatchObject({ rule, line: c.lineOf(comment) });
}

describe("an application's buffer", () => {
  test("is its thread's to touch and to lock", async () => {
    await clean(["StoreLocked", CALLER, 0]);
    await clean("StoreUnlocked");
    await clean(["LockFrom", CALLER]);
  });

  test.each([
    ["at DISPATCH_LEVEL", RAISED],
    ["in a DPC", DPC],
    ["in a work item", WORK_ITEM],
  ])("needs a system address %s, though it is locked", async (_, where) => {
    await clean(["StoreLocked", where, 1]);
    await breaks(["StoreLocked", where, 0], "user-address-out-of-context", "store");
  });

  test("is out of reach of a PnP or power routine", () =>
    breaks(
      (t) => {
        actAsSystem(t);
        return callDriver(t, t.instance.symbol("StoreUnlocked") as number);
      },
      "user-buffer-not-locked",
      "store",
    ));

  test("cannot be locked from a work item", () =>
    breaks(["LockFrom", WORK_ITEM], "user-address-out-of-context", "lock"));

  test("is reached through the mapping of a partial MDL", () => clean(["StoreInPart", 0]));

  test.each([
    ["after MmUnmapLockedPages", 1],
    ["beyond the part that is mapped", 2],
    ["after MmPrepareMdlForReuse", 3],
    ["after IoFreeMdl of the part", 4],
  ])("has no system address %s", (_, mistake) =>
    breaks(["StoreInPart", mistake], "user-address-out-of-context", "store"),
  );
});

describe("a partial MDL", () => {
  test("must give up its mapping before it is built again", () =>
    breaks(["StoreInPart", 5], "bad-mdl", "rebuild"));

  test("cannot be mapped once its source is unlocked", () =>
    breaks(["StoreInPart", 6], "mdl-without-pages", "map"));

  test("cannot be given to a device once its source is unlocked", async () => {
    await clean(withDevice(["TransferPart", 0]));
    expect(await c.fails(withDevice(["TransferPart", 1]))).toMatchObject({
      rule: "buffer-not-locked",
    });
  });
});

describe("a mapping for UserMode", () => {
  test("is ended once, by the application's thread", async () => {
    await clean(["ShareWithUser", CALLER, 1]);
    await breaks(["ShareWithUser", CALLER, 2], "bad-mdl", "unmap");
    await breaks(["ShareWithUser", RAISED, 1], "kernel-call-at-high-irql", "unmap");
    await breaks(["ShareWithUser", WORK_ITEM, 1], "user-address-out-of-context", "unmap");
  });

  test("may end before or after the system's", async () => {
    await clean(["MapBothWays", CALLER, DPC]);
    await clean(["MapBothWays", DPC, CALLER]);
  });
});

test("AllocateAdapterChannelEx gives a base only to a synchronous call", () =>
  clean(withDevice("AskForBaseWithoutWaiting")));
