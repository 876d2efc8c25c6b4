// One read of two fragments, its cancel, and a rival that holds every map register at first:
//
//   dmad explore client/examples/edu-kmdf/scenario.mjs --reduction states
import { deepStrictEqual, ok } from "node:assert";
import { fileURLToPath } from "node:url";
import { FaultKind, NtStatus } from "dmad";
import { compileDriver, edu } from "dmad/driver";

export const driver = await compileDriver({
  project: fileURLToPath(new URL("edu-kmdf.vcxproj", import.meta.url)),
});

const DATA = Uint8Array.from({ length: 4096 }, (_, index) => index % 251);

export default async function twoFragments(k) {
  const { device } = await edu(k);
  await k.writeDeviceStorage({ device, data: DATA });
  const loaded = await driver.load(k, { device });
  const file = await loaded.open(k);
  const kind = FaultKind.WITHHOLD_REGISTERS;
  await k.injectFault({ fault: { kind, amount: 2 ** 31 } });
  return {
    threads: {
      async read(k) {
        const { status, data } = await file.read(k, { length: DATA.length });
        if (status === NtStatus.SUCCESS) deepStrictEqual(data, DATA);
        else ok(status === NtStatus.CANCELLED, `The read ended with status ${status}.`);
      },
      cancel: (k) => file.cancel(k, { wait: true }),
      rival: (k) => k.clearFaults({ kind }),
    },
    check: (k) => loaded.unload(k),
  };
}
