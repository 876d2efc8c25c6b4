// For most checks, a one-line mistake in an example that it finds. The example is the correct twin.
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { checkDriver, compileDriver, edu } from "dmad/driver";
import { afterAll, expect, test } from "vitest";
import { root } from "../support/cli.js";

const examples = join(root, "client", "examples");
const OPTIONS = { device: edu, requests: ["read:4096"] };
const compile = (folder, example) =>
  compileDriver({ project: join(folder, example, `${example}.vcxproj`) });

// The tutorial's test takes edu to one preemption.
test.each([
  ["edu", 0],
  ["edu-kmdf", 1],
])("%s passes every check within %i preemptions", async (example, preemptionBound) => {
  const driver = await compile(examples, example);
  const { checks } = await checkDriver(driver, { ...OPTIONS, preemptionBound });
  const left = checks.filter(({ conclusive }) => !conclusive).map(({ name }) => name);
  expect(left).toEqual(["reorder"]);
});

// One folder for all, so that only the file that has changed is compiled again.
const copy = mkdtempSync(join(tmpdir(), "dmad-"));
afterAll(() => rmSync(copy, { recursive: true }));

test.each([
  ["load", "edu/pnp.c", "if (Device->Registers != NULL) MmUnmap", "MmUnmap"],
  ["repeat", "edu-kmdf/device.c", "WdfIoQueueDispatchSequential", "WdfIoQueueDispatchParallel"],
  ["buffers", "edu/request.c", "if (length == 0)", "if (FALSE)"],
  [
    "sleep",
    "edu-kmdf/device.c",
    "queue.EvtIoRead",
    "queue.PowerManaged = WdfFalse; queue.EvtIoRead",
  ],
  ["restart", "edu/pnp.c", "return EduCompleteIrp(Irp, STATUS_UNSUCCESSFUL, 0);", "break;"],
  ["remove", "edu/pnp.c", "    EduDeviceGone(device);", "    if (FALSE) EduDeviceGone(device);"],
  ["faults", "edu/request.c", "if (request == NULL)", "if (FALSE)"],
  ["interrupts", "edu/hardware.c", "causes == 0 || ", ""],
])("%s finds a mistake in %s that race does not", async (check, path, right, wrong) => {
  const [example] = path.split("/");
  cpSync(join(examples, example), join(copy, example), { recursive: true });
  const source = readFileSync(join(copy, path), "utf8");
  expect(source).toContain(right);
  writeFileSync(join(copy, path), source.replace(right, wrong));
  const driver = await compile(copy, example);

  await checkDriver(driver, { ...OPTIONS, only: ["race"], preemptionBound: 1 });
  const options = { ...OPTIONS, only: [check], preemptionBound: 1 };
  const { failure } = (await checkDriver(driver, options).catch((error) => error)).report ?? {};
  expect(failure).toMatchObject({ check });
  await expect(checkDriver(driver, { ...OPTIONS, replay: failure.replay })).rejects.toMatchObject({
    report: { failure: { check, message: failure.message } },
  });
});
