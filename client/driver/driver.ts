// What a scenario does with a driver. Each method checks its arguments, enters the driver on the
// caller's thread, and leaves the work to wdm/io/. The objects here hold only what never changes.

import * as nt from "../../gen/wdm/layouts.js";
import { type Keys, requireKnownKeys } from "../spelling.js";
import type { Thread } from "../thread.js";
import { bytesOf, misuse, requireBadPointer, requirePageOffset, sizeOf } from "./arguments.js";
import { chooseInterrupts } from "./interrupt-choice.js";
import { compileAgainst } from "./kit/index.js";
import { explained, requireLibraries } from "./project/explain.js";
import { readProject } from "./project/read-project.js";
import { runInDriver, viewOf } from "./run.js";
import { type Awaitable, lcov, type Value } from "./runtime/index.js";
import type {
  CompiledDriver,
  CompileOptions,
  DriverFile,
  DriverFunction,
  Inf,
  IoResult,
  LoadedDriver,
  LoadOptions,
} from "./types.js";
import { KMDF, kmdfFor } from "./wdf/index.js";
import type { Driver, WdmThread } from "./wdm/context.js";
import { enterThread } from "./wdm/enter.js";
import { atAnyIrql, type Family } from "./wdm/family.js";
import { get } from "./wdm/fields.js";
import { suppliedFiles } from "./wdm/files/disk.js";
import { checkUnloaded, FAMILIES, WdmKernel } from "./wdm/index.js";
import { physicalDevice } from "./wdm/io/bus.js";
import { devicesOf } from "./wdm/io/devices.js";
import { closeFile, type Handle, type Operation, perform } from "./wdm/io/files.js";
import * as pnp from "./wdm/io/pnp.js";
import { withPnpLock } from "./wdm/io/pnp-lock.js";
import * as power from "./wdm/io/power.js";
import { registryValues } from "./wdm/library/registry.js";
import { acpiValues } from "./wdm/pnp/acpi.js";
import { infProperties } from "./wdm/pnp/properties.js";

const COMPILE_KEYS: Keys<CompileOptions> = {
  project: true,
  configuration: true,
  platform: true,
  properties: true,
  codePage: true,
  hardwareId: true,
  sources: true,
  includes: true,
  defines: true,
  wdk: true,
  functions: true,
  registry: true,
  acpi: true,
  files: true,
};
const LOAD_KEYS: Keys<LoadOptions> = {
  device: true,
  deviceExtensionSize: true,
  busPends: true,
  interrupts: true,
  messages: true,
  start: true,
  mayFail: true,
};
const NOTHING = new Uint8Array();

/**
 * Compiles a driver, or takes it from the cache. Rejects with a `CompileError` that has clang's
 * messages if it cannot be compiled.
 *
 * ```ts
 * const driver = await compileDriver({ project: "x.vcxproj" });
 * await explore({ reduction: "states" }, async (k) => {
 *   const loaded = await driver.load(k, await edu(k));
 *   const file = await loaded.open(k);
 *   return {
 *     threads: { app: (k) => file.read(k, { length: 4096 }), cancel: (k) => file.cancel(k) },
 *     check: (k) => loaded.unload(k),
 *   };
 * });
 * ```
 */
export async function compileDriver(options: CompileOptions): Promise<CompiledDriver> {
  requireKnownKeys("compileDriver's options", options, COMPILE_KEYS);
  const { functions = {}, registry = {}, acpi = {}, files = {}, wdk } = options ?? {};
  const supplied = familyOf(functions);
  const project = readProject(options ?? {}, Object.keys(functions));
  const values = [
    registryValues(registry, project.inf),
    infProperties(project.inf),
    acpiValues(acpi),
    suppliedFiles(files),
  ];
  const compiled = compileAgainst(wdk, project, [...FAMILIES, ...KMDF, supplied]);
  const program = await explained(project, compiled);
  const kernel = new WdmKernel(program, [
    ...FAMILIES,
    ...kmdfFor(program.imports),
    ...values,
    supplied,
  ]);
  const { runtime } = kernel;
  requireLibraries(project, runtime.missing);
  return {
    missing: runtime.missing,
    imports: program.imports,
    warnings: [...project.notes, program.warnings].join("\n").trimEnd(),
    platform: project.platform,
    inf: project.inf,
    load: (k, options = {}) =>
      load(kernel, k, options, project.inf, Object.keys(functions).length === 0),
    unreached: () =>
      runtime.coverage().functions.flatMap(({ count, ...where }) => (count > 0 ? [] : where)),
    lcov: () => lcov(runtime.coverage()),
  };
}

function familyOf(functions: Readonly<Record<string, DriverFunction>>): Family {
  const declared = Object.entries(functions).map(([name, run]) => {
    if (typeof run !== "function") throw misuse(`functions.${name} is not a function.`);
    return [name, atAnyIrql((t, ...args) => run(viewOf(t), ...args) as Awaitable<Value>)];
  });
  return { title: "The user's", functions: Object.fromEntries(declared) };
}

async function load(
  kernel: WdmKernel,
  k: Thread,
  options: LoadOptions,
  inf: Inf | undefined,
  isPure: boolean,
): Promise<LoadedDriver> {
  requireKnownKeys("load's options", options, LOAD_KEYS);
  const entry = kernel.runtime.program.symbols.get("DriverEntry");
  if (!entry) throw misuse("The sources define no DriverEntry.");
  const request = {
    deviceExtensionSize: sizeOf("deviceExtensionSize", options.deviceExtensionSize ?? 0),
    busPends: options.busPends ?? false,
    start: options.start,
    mayFail: options.mayFail ?? false,
  };
  if (![undefined, "fails", "never"].includes(options.start))
    throw misuse(`start must be "fails" or "never", not ${JSON.stringify(options.start)}.`);
  const device = options.device ?? (await k.createDevice()).device;
  await chooseInterrupts(k, device, options, inf);
  const driver = await kernel.start(k, device, isPure);
  const facts = await enterThread(driver, k, async (t) => ({
    status: (await pnp.loadDriver(t, entry, request)) | 0,
    isPnp: pnp.addDeviceOf(t) !== 0,
    driverObject: pnp.driverObject(t),
    ...firstDevice(t),
    physicalDeviceObject: physicalDevice(t),
  }));
  /** Does nothing once the device has gone, which it may have in a race. */
  const ifStarted =
    <T>(name: string, change: (t: WdmThread) => Promise<T>, otherwise: T) =>
    async (k: Thread): Promise<T> => {
      if (!facts.isPnp && facts.status >= 0)
        throw misuse(`${name} needs a PnP driver, and this one has no AddDevice.`);
      return enterThread(driver, k, (t) => (pnp.isStarted(t) ? change(t) : otherwise));
    };
  const inTurn = <T>(name: string, change: (t: WdmThread) => Promise<T>, otherwise: T) =>
    ifStarted(
      name,
      (t) => withPnpLock(t, async () => (pnp.isStarted(t) ? change(t) : otherwise)),
      otherwise,
    );
  return {
    ...facts,
    async open(k, given = {}) {
      const options = typeof given === "string" ? { name: given } : given;
      requireKnownKeys("open's options", options, { name: true, mayFail: true });
      const { status, handle } = await enterThread(driver, k, (t) =>
        pnp.open(t, options.name, options.mayFail ?? false),
      );
      return fileOf(driver, status | 0, handle);
    },
    surpriseRemove: ifStarted("surpriseRemove", pnp.surpriseRemove, undefined),
    restart: inTurn("restart", pnp.restart, false),
    async queryAndCancel(k, change) {
      if (change !== "stop" && change !== "remove")
        throw misuse(`The change must be "stop" or "remove", not ${JSON.stringify(change)}.`);
      await inTurn("queryAndCancel", (t) => pnp.queryAndCancel(t, change), undefined)(k);
    },
    sleep: inTurn("sleep", power.sleep, false),
    wake: inTurn("wake", power.wake, undefined),
    unload: (k) =>
      enterThread(
        driver,
        k,
        async (t) => {
          if (await pnp.unloadDriver(t)) await checkUnloaded(t);
        },
        "unload",
      ),
    run: (k, body) => runInDriver(driver, k, body),
  };
}

function firstDevice(t: WdmThread): { deviceObject: number; deviceExtension: number } {
  const [deviceObject = 0] = devicesOf(t, pnp.driverObject(t));
  const deviceExtension = deviceObject && get(t, deviceObject, nt.DEVICE_OBJECT.DeviceExtension);
  return { deviceObject, deviceExtension };
}

function fileOf(driver: Driver, status: number, handle: Handle | undefined): DriverFile {
  const request = async (
    k: Thread,
    operation: Operation,
    input: Uint8Array,
    output: Uint8Array,
    pageOffset: number | undefined,
  ): Promise<IoResult> => {
    requirePageOffset(pageOffset);
    if (!handle) return { status, information: 0, data: NOTHING };
    const result = await enterThread(driver, k, (t) =>
      perform(t, handle, operation, { input, output, pageOffset }),
    );
    const information = Number(result.information);
    const data = result.output.slice(0, information);
    return { status: result.status | 0, information, data };
  };
  return {
    status,
    async read(k, given) {
      requireKnownKeys("read's request", given, { length: true, offset: true, pageOffset: true });
      const output = new Uint8Array(sizeOf("length", given?.length));
      return request(
        k,
        { major: nt.IRP_MJ_READ, offset: BigInt(given.offset ?? 0) },
        NOTHING,
        output,
        given.pageOffset,
      );
    },
    async write(k, given) {
      requireKnownKeys("write's request", given, { data: true, offset: true, pageOffset: true });
      const input = bytesOf("data", given?.data);
      return request(
        k,
        { major: nt.IRP_MJ_WRITE, offset: BigInt(given.offset ?? 0) },
        input,
        NOTHING,
        given.pageOffset,
      );
    },
    async ioctl(k, given) {
      const keys = {
        code: true,
        input: true,
        outputLength: true,
        output: true,
        pageOffset: true,
        badPointer: true,
      };
      requireKnownKeys("ioctl's request", given, keys);
      const { code, input = NOTHING, outputLength, output, badPointer } = given ?? {};
      if (!Number.isInteger(code) || code < -(2 ** 31) || code >= 2 ** 32)
        throw misuse(`code must be a 32-bit control code, not ${String(code)}.`);
      if (output && outputLength !== undefined)
        throw misuse("Give output or outputLength, not both.");
      requireBadPointer(badPointer, code);
      return request(
        k,
        { major: nt.IRP_MJ_DEVICE_CONTROL, code: code >>> 0, badPointer },
        bytesOf("input", input),
        bytesOf("output", output ?? new Uint8Array(sizeOf("outputLength", outputLength ?? 0))),
        given.pageOffset,
      );
    },
    // It touches none of the driver's memory, which another process would not have.
    async cancel(k, options = {}) {
      requireKnownKeys("cancel's options", options, { wait: true });
      if (!handle) return false;
      if (options.wait) await k.waitForEvent({ event: handle.event });
      const cancelOne = () => k.cancelIoRequest({ file: handle.event, caller: { irql: 0 } });
      const { outstanding = 0 } = await cancelOne();
      for (let left = outstanding - 1; left > 0; left--) await cancelOne();
      return outstanding > 0;
    },
    async close(k, options = {}) {
      requireKnownKeys("close's options", options, { wait: true });
      if (handle && options.wait) await k.waitForEvent({ event: handle.event });
      if (handle) await enterThread(driver, k, (t) => closeFile(t, handle.address));
    },
  };
}
