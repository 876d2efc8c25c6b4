import type { Thread } from "../thread.js";
import type { ProjectOptions } from "./project/options.js";
import type { Platform } from "./project/project.js";

/** What to compile. Give `project`, `sources` or both. Relative paths start at the working directory. */
export interface CompileOptions extends ProjectOptions {
  /** The folder of a Windows Driver Kit, or of its NuGet packages. The default is dmad's own headers. */
  wdk?: string | undefined;
  /**
   * Kernel functions in TypeScript, by C name. They add to dmad's own, or replace them. To supply
   * one in C, add its file to `sources`.
   */
  functions?: Readonly<Record<string, DriverFunction>> | undefined;
  /** What the firmware answers, by the name of an ACPI method or of a property in `_DSD`. */
  acpi?: Readonly<Record<string, AcpiValue>> | undefined;
  /** The files on the disk, by path, as in `C:\x.bin`. A name alone is found in any folder. */
  files?: Readonly<Record<string, Uint8Array>> | undefined;
}

/**
 * A function that C can call. Pointers and integers of up to 32 bits arrive as unsigned numbers,
 * and 64-bit integers as bigints. It must keep no state in JavaScript, where the search cannot see
 * it: use `thread.allocate` or a cell.
 */
export type DriverFunction = (thread: DriverThread, ...args: never[]) => unknown;

/** A thread that is inside the driver, with its view of the driver's memory. */
export interface DriverThread {
  /** For calls to the machine. They carry the thread's IRQL. */
  readonly k: Thread;
  /** The thread's IRQL at this moment. */
  readonly irql: number;
  /** Reads memory as the driver would, so a bad address breaks a rule. */
  read(address: number, length: number): Promise<Uint8Array>;
  /** Writes memory as the driver would. */
  write(address: number, data: Uint8Array): Promise<void>;
  /** Gives the address of zeroed memory that lasts as long as the driver, and is never a leak. */
  allocate(length: number): number;
  /** The address of a function or variable that the driver defines, and not as `static`. */
  symbol(name: string): number;
  /** Calls a function of the driver or the kernel, by name or address. Gives its unsigned result. */
  call(target: string | number, ...args: (number | bigint)[]): Promise<number>;
}

/** A driver that is ready to run. One serves any number of schedules. */
export interface CompiledDriver {
  /** The functions and variables that it uses and nobody supplies. Each fails by name when used. */
  readonly missing: readonly string[];
  /** The functions and variables that it uses and does not define. */
  readonly imports: readonly string[];
  /** What the project's reader and the compiler warned of, ready to print. Empty if nothing. */
  readonly warnings: string;
  /** The processor that it was compiled for. */
  readonly platform: Platform;
  /** What its INF says. Undefined if it has none. */
  readonly inf: Inf | undefined;
  /**
   * Gives the driver fresh memory and calls DriverEntry. A PnP driver also gets AddDevice and
   * IRP_MN_START_DEVICE. If one of these fails and no fault was injected, that is a finding.
   */
  load(k: Thread, options?: LoadOptions): Promise<LoadedDriver>;
  /** The driver's functions that nothing in this process has entered so far. */
  unreached(): { function: string; file: string; line: number }[];
  /** The functions and lines that have run in this process so far, as an lcov tracefile. */
  lcov(): string;
}

/** Options for `CompiledDriver.load`. */
export interface LoadOptions {
  /** The hardware, as from `edu` or `createDevice`. The default is a new device with no registers. */
  device?: bigint | undefined;
  /** Every device object gets a zeroed extension of at least this many bytes. Default 0. */
  deviceExtensionSize?: number | undefined;
  /** The bus driver completes start, power and control IRPs later, from a DPC, and not at once. */
  busPends?: boolean | undefined;
  /**
   * How the device interrupts. By default it gets messages if the INF enables them and the device has
   * them, MSI-X before MSI, and otherwise its line.
   */
  interrupts?: "line" | "msi" | "msi-x" | undefined;
  /** The most messages to grant. By default all that the device asks for and the INF allows. */
  messages?: number | undefined;
  /** "fails": the bus driver fails the start. "never": the device is removed with no start. */
  start?: "fails" | "never" | undefined;
  /** The driver may refuse to load or to start, and that is no finding. */
  mayFail?: boolean | undefined;
}

/** REG_DWORD, REG_QWORD, REG_SZ, REG_MULTI_SZ or REG_BINARY, in that order. */
export type RegistryValue = number | bigint | string | readonly string[] | Uint8Array;

/** What an INF says of a driver's device, after the `registry` option has overridden it. */
export interface Inf {
  readonly file: string;
  /** The hardware and compatible IDs of the devices that get these settings, in the INF's order. */
  readonly hardwareIds: readonly string[];
  /** The name of the driver's service. */
  readonly service: string | undefined;
  readonly registry: readonly InfValue[];
  /** MSISupported: the device may be given MSI or MSI-X in place of a line. */
  readonly messageInterrupts: boolean;
  /** MessageNumberLimit: the most messages that it may be given. */
  readonly messageLimit: number | undefined;
  /** DmaRemappingCompatible or RemappingSupported: its DMA may go through an IOMMU. */
  readonly dmaRemapping: boolean;
}

/** A registry value that an INF writes. */
export interface InfValue {
  /** The device's hardware or software key, its service's or an interface's, or HKLM. */
  readonly root: "hardware" | "software" | "service" | "interface" | "machine";
  /** The path below that, or "". */
  readonly key: string;
  readonly name: string;
  readonly value: RegistryValue;
  /** Its REG_ type. Without one, the type follows from the value. */
  readonly type?: number;
}

/** An integer, a string, a buffer or a package. */
export type AcpiValue = number | bigint | string | Uint8Array | readonly AcpiValue[];

/** One copy of a driver, with its memory and its device. */
export interface LoadedDriver {
  /** A failure only if a fault, `start` or `mayFail` has let the load fail. Its files then fail their requests. */
  readonly status: number;
  /** Whether it has AddDevice. Only then can its device be removed, restarted or put to sleep. */
  readonly isPnp: boolean;
  /** The address of its DRIVER_OBJECT, for `run`. */
  readonly driverObject: number;
  /** The address of the first DEVICE_OBJECT that it created, or 0, for `run`. */
  readonly deviceObject: number;
  /** The address of that device's extension, or 0, for `run`. */
  readonly deviceExtension: number;
  /** The address of the bus driver's DEVICE_OBJECT for its hardware, for `run`. */
  readonly physicalDeviceObject: number;
  /**
   * CreateFile. The name is that of a device, a symbolic link or an interface's GUID, and may go on
   * with a file's name. The default is the PnP device, or else the first that the driver created.
   * A failure is a finding, unless it `mayFail`, a fault was injected, or the device is gone.
   */
  open(
    k: Thread,
    name?: string | { name?: string | undefined; mayFail?: boolean | undefined },
  ): Promise<DriverFile>;
  /** Takes the hardware away and sends IRP_MN_SURPRISE_REMOVAL. `unload` finishes the removal. */
  surpriseRemove(k: Thread): Promise<void>;
  /** Stops the device and starts it again, as a rebalance does. False if the driver refuses. */
  restart(k: Thread): Promise<boolean>;
  /** Asks whether the device may be stopped or removed, and then cancels that. */
  queryAndCancel(k: Thread, change: "stop" | "remove"): Promise<void>;
  /** Takes the system to S3. False if the driver refuses. */
  sleep(k: Thread): Promise<boolean>;
  /** Takes the system back to S0. */
  wake(k: Thread): Promise<void>;
  /** Closes its files, removes its device, calls DriverUnload, and fails if anything has leaked. */
  unload(k: Thread): Promise<void>;
  /** Runs `body` inside the driver at PASSIVE_LEVEL, to reach its memory or call its functions. */
  run<T>(k: Thread, body: (thread: DriverThread) => T | Promise<T>): Promise<T>;
}

/** Where an application's buffers lie. */
export interface BufferPlacement {
  /**
   * Where in a page each buffer of the request starts, from 0 to 4095. By default one of a page or
   * more starts a page, and a smaller one is aligned and lies within a page.
   */
  pageOffset?: number;
}

/** An application's handle. Each request waits until the driver has completed it. */
export interface DriverFile {
  /** How the open ended. If it failed, every request fails with this status. */
  readonly status: number;
  /** ReadFile. The offset is 0 by default. */
  read(
    k: Thread,
    request: { length: number; offset?: number | bigint } & BufferPlacement,
  ): Promise<IoResult>;
  /** WriteFile. The offset is 0 by default. */
  write(
    k: Thread,
    request: { data: Uint8Array; offset?: number | bigint } & BufferPlacement,
  ): Promise<IoResult>;
  /** DeviceIoControl. `output` stands for `outputLength` where the buffer's first contents matter. */
  ioctl(
    k: Thread,
    request: {
      code: number;
      input?: Uint8Array;
      outputLength?: number;
      output?: Uint8Array;
      /** For METHOD_NEITHER: that buffer's address is one of the kernel's, which a probe refuses. */
      badPointer?: "input" | "output";
    } & BufferPlacement,
  ): Promise<IoResult>;
  /**
   * CancelIoEx: cancels the file's outstanding requests, and tells whether it found any. With
   * `wait` it first waits until the file has had a request. It can run in another process.
   */
  cancel(k: Thread, options?: { wait?: boolean }): Promise<boolean>;
  /**
   * CloseHandle. IRP_MJ_CLEANUP is sent at once, and IRP_MJ_CLOSE after the last request. With `wait`
   * it first waits until the file has had a request.
   */
  close(k: Thread, options?: { wait?: boolean }): Promise<void>;
}

/** How the driver completed a request. */
export interface IoResult {
  /** IoStatus.Status. It is signed, as the members of `NtStatus` are. */
  status: number;
  /** IoStatus.Information. */
  information: number;
  /** The first `information` bytes of the output buffer. A write has none. */
  data: Uint8Array;
}
