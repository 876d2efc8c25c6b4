import { Code, WindowsVersion } from "dmad";
import { describe, expect, test } from "vitest";
import { DmaOperations } from "../../gen/dma/v1/operations_pb.js";
import { bench } from "../support/hardware.js";

const LEVELS = [0, 1, 2, 5];
const [PASSIVE, DISPATCH, UP_TO_DISPATCH, ANY] = [[0], [2], [0, 1, 2], LEVELS];
/** The routines that Windows 10, and then 11, appended to table 3. */
const [LATER, LATEST] = [4, 5];

const TABLE = [
  ["putDmaAdapter", 1, UP_TO_DISPATCH],
  ["allocateCommonBuffer", 1, PASSIVE],
  ["freeCommonBuffer", 1, PASSIVE],
  ["allocateAdapterChannel", 1, DISPATCH],
  ["flushAdapterBuffers", 1, UP_TO_DISPATCH],
  ["freeAdapterChannel", 1, DISPATCH],
  ["freeMapRegisters", 1, DISPATCH],
  ["mapTransfer", 1, UP_TO_DISPATCH],
  ["getDmaAlignment", 1, PASSIVE],
  ["readDmaCounter", 1, UP_TO_DISPATCH],
  ["getScatterGatherList", 1, DISPATCH],
  ["putScatterGatherList", 1, DISPATCH],
  ["calculateScatterGatherList", 2, ANY],
  ["buildScatterGatherList", 2, DISPATCH],
  ["buildMdlFromScatterGatherList", 2, UP_TO_DISPATCH],
  ["getDmaAdapterInfo", 3, UP_TO_DISPATCH],
  ["getDmaTransferInfo", 3, UP_TO_DISPATCH],
  ["initializeDmaTransferContext", 3, UP_TO_DISPATCH],
  ["allocateCommonBufferEx", 3, PASSIVE],
  ["allocateAdapterChannelEx", 3, DISPATCH],
  ["configureAdapterChannel", 3, UP_TO_DISPATCH],
  ["cancelAdapterChannel", 3, UP_TO_DISPATCH],
  ["mapTransferEx", 3, UP_TO_DISPATCH],
  ["getScatterGatherListEx", 3, UP_TO_DISPATCH],
  ["buildScatterGatherListEx", 3, DISPATCH],
  ["flushAdapterBuffersEx", 3, UP_TO_DISPATCH],
  ["freeAdapterObject", 3, UP_TO_DISPATCH],
  ["cancelMappedTransfer", 3, UP_TO_DISPATCH],
  ["allocateDomainCommonBuffer", LATER, PASSIVE],
  ["flushDmaBuffer", LATER, UP_TO_DISPATCH],
  ["joinDmaDomain", LATER, PASSIVE],
  ["leaveDmaDomain", LATER, PASSIVE],
  ["getDmaDomain", LATER, PASSIVE],
  ["allocateCommonBufferWithBounds", LATER, PASSIVE],
  ["allocateCommonBufferVector", LATER, PASSIVE],
  ["getCommonBufferFromVectorByIndex", LATER, UP_TO_DISPATCH],
  ["freeCommonBufferFromVector", LATER, PASSIVE],
  ["freeCommonBufferVector", LATER, PASSIVE],
  ["createCommonBufferFromMdl", LATEST, PASSIVE],
];

test("the service has the 39 routines and IoGetDmaAdapter", () => {
  expect(TABLE).toHaveLength(39);
  expect(Object.keys(DmaOperations.method).sort()).toEqual(
    ["attach", "ioGetDmaAdapter", ...TABLE.map(([name]) => name)].sort(),
  );
});

async function expectIrql(name, allowed) {
  const expected = [allowed.length === 1 ? "wrong-irql" : "irql-too-high", 0x13];
  for (const irql of [undefined, ...LEVELS]) {
    const { k, adapter, device } = await bench();
    const { findings } = await k[name]({ adapter, device, description: {}, caller: { irql } });
    const raised = findings
      .filter(({ rule }) => rule.includes("irql"))
      .map((it) => [it.rule, it.subcode]);
    const fine = irql === undefined || allowed.includes(irql);
    expect(raised, `at IRQL ${irql}`).toEqual(fine ? [] : [expected]);
  }
}

test("IoGetDmaAdapter runs at PASSIVE_LEVEL", () => expectIrql("ioGetDmaAdapter", PASSIVE));

describe.each(TABLE)("%s", (name, since, allowed) => {
  test("checks its IRQL where that is known", () => expectIrql(name, allowed));

  test("is in its table and the later ones only", async () => {
    for (const table of [1, 2, 3, LATER, LATEST]) {
      const windowsVersion =
        WindowsVersion[`WINDOWS_VERSION_${{ [LATER]: 10, [LATEST]: 11 }[table] ?? 8}`];
      const description = { version: Math.min(table, 3) };
      const { k, adapter } = await bench({ profile: { windowsVersion }, description });
      const code = await k[name]({ adapter }).then(
        () => undefined,
        (error) => error.code,
      );
      expect(code, `table ${table}`).toBe(table < since ? Code.FAILED_PRECONDITION : undefined);
    }
  });

  test("gives 0x19 for a NULL adapter and 0x18 for one that was put", async () => {
    const { k, adapter } = await bench();
    await k.putDmaAdapter({ adapter });
    expect((await k[name]({})).findings).toMatchObject([{ subcode: 0x19 }]);
    expect((await k[name]({ adapter })).findings).toMatchObject([
      { subcode: 0x18, related: [{ name: "PutDmaAdapter" }] },
    ]);
  });
});
