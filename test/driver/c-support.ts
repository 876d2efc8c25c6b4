// A small kernel for the C files in c/, which are compiled once and then come from the cache.
import { readFileSync } from "node:fs";
import { compile } from "../../client/driver/compiler/index.js";
import {
  BLANK_BYTE,
  type CThread,
  type Kernel,
  type Program,
  Runtime,
} from "../../client/driver/runtime/index.js";
import { Fiber } from "../../client/hosting/fiber.js";
import type { Host } from "../../client/hosting/index.js";
import { Pages } from "../../client/protocol/memory/pages.js";
import type { Thread } from "../../client/thread.js";
import { DEFAULT_HOSTED_STEPS } from "../../server/explorer/plan.js";
import { lineWith } from "./support/c-source.js";

const pathOf = (name: string) => new URL(`c/${name}`, import.meta.url);
const text = (name: string) => readFileSync(pathOf(name), "utf8");

/** A project of C files with no settings. */
export function projectOf(paths: string[], files: Map<string, string>, settings = {}) {
  const plain = {
    includes: [],
    defines: [],
    forcedIncludes: [],
    unsignedChar: false,
  };
  return {
    platform: "x64",
    sources: paths.map((path) => ({
      ...plain,
      language: path.endsWith(".cpp") ? "c++" : "c",
      ...settings,
      path,
    })),
    files,
  };
}

export function compileFixture(...names: string[]) {
  const files = new Map([...names, "shared.h"].map((name) => [`/src/${name}`, text(name)]));
  return compile(
    projectOf(
      names.map((name) => `/src/${name}`),
      files,
    ),
    new Map([["kernel.h", text("kernel.h")]]),
  );
}

export const lineOf = (name: string, comment: string) => lineWith(pathOf(name), comment);

export type TestThread = CThread<undefined>;
export const POOL = { kind: "pool block", tag: 0x74736554 };

const failInUse = (t: TestThread, { kind }, address: number) =>
  t.fail("in-use", `${kind} holds ${t.u32(address)}.`);

/** What a fiber needs, with no machine behind it. */
export function hostOf(pages: Pages, settings: Partial<Host> = {}): Host {
  return {
    ...{ task: 1, exploring: false, alone: false, isRemote: false, allocationsCanFail: false },
    ...{ shown: true, keepsHistory: true, switchSites: new Set(), maxSteps: DEFAULT_HOSTED_STEPS },
    memoryOf: () => pages,
    pause: async () => {},
    ...settings,
  };
}

export const adopt = (_: unknown, k: Thread) => ({ k, context: undefined });

export function setUp(program: Program, overrides: Partial<Kernel<undefined>> = {}) {
  const log: unknown[][] = [];
  const runtime = new Runtime<undefined>(program, {
    variables: { Supplied: (t, address) => t.setU32(address, 42) },
    ...overrides,
    functions: {
      Allocate: (t, size: bigint) => t.allocate(Number(size), POOL),
      Free: (t, address: number) => t.free(address, POOL.kind),
      Log: (_, _count: number, ...values: unknown[]) => void log.push(values),
      LogList: (t, _count: number, list: number) => void log.push([t.u32(list), t.u64(list + 8)]),
      Raise: (t, status: number) => t.raise(status),
      Wait: async () => {},
      CallBack: (t, pointer: number, argument: number) => t.call(pointer, argument),
      Register: (t, address: number) => t.register(address, failInUse),
      Unregister: (t, address: number) => t.unregister(address),
      _ReadWriteBarrier: () => {},
      _mm_mfence: () => {},
      Terminate: (t) => t.exit(),
      ...overrides.functions,
    },
  });
  /** A new copy of the driver, in a memory of its own. */
  const start = (settings: Partial<Host> = {}) => {
    const pages = new Pages(BLANK_BYTE);
    const instance = runtime.start(1n, hostOf(pages, settings));
    const threads = new Map<number, TestThread>();
    /** It enters the driver and stays there, so that the test can act as the kernel on it. */
    const thread = (task = 1) => {
      const stay = (t: TestThread) => new Promise(() => threads.set(task, t));
      if (!threads.has(task)) {
        const fiber = new Fiber(hostOf(pages, { ...settings, task }), undefined);
        void fiber.start((k) => instance.enter(k, adopt, stay), undefined, task);
      }
      return threads.get(task) as TestThread;
    };
    instance.initialize(thread());
    const symbol = (name: string) => instance.symbol(name) as number;
    const on = (task: number, name: string, ...args: (number | bigint)[]) =>
      thread(task).call(symbol(name), ...args);
    const call = (name: string, ...args: (number | bigint)[]) => on(1, name, ...args);
    return { instance, pages, thread, symbol, on, call };
  };
  return { runtime, log, start, ...start() };
}

/** A kernel function that waits until the test ends the wait, in the order of the calls. */
export function gate() {
  const waiting: { resolve(): void; reject(error: Error): void }[] = [];
  const wait = () => new Promise<void>((resolve, reject) => waiting.push({ resolve, reject }));
  return { waiting, wait };
}
