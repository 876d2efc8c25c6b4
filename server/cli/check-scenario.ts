// The scenario that `dmad check` builds from its flags.

import { existsSync } from "node:fs";
import type {
  CompiledDriver,
  DriverFile,
  IoResult,
  LoadOptions,
} from "../../client/driver/index.js";
import { Code, DmadError } from "../../client/protocol/error.js";
import type { Scenario } from "../../client/scenario.js";
import { nearest } from "../../client/spelling.js";
import type { Thread } from "../../client/thread.js";
import { UsageError } from "./options.js";

const MAX_BYTES = 64 << 20;

export interface Request {
  readonly kind: string;
  send(k: Thread, file: DriverFile): Promise<IoResult>;
}

type MakeDevice = (k: Thread) => Promise<{ device: bigint }>;

export interface CheckPlan extends Pick<LoadOptions, "interrupts" | "messages"> {
  readonly device: MakeDevice | undefined;
  readonly open?: string | undefined;
  readonly request?: readonly Request[] | undefined;
  readonly cancel: boolean;
  readonly rival: boolean;
  readonly remove?: boolean | undefined;
  readonly fault?: readonly string[] | undefined;
  readonly busPends?: boolean | undefined;
}

/** 0, 1, 2 and so on. */
function counting(length: number): Uint8Array {
  return new Uint8Array(length).map((_, i) => i);
}

export function parseRequest(text: string): Request {
  const [kind = "", ...fields] = String(text).split(":");
  const numbers = fields.map((field) => (/^(\d+|0x[\da-f]+)$/i.test(field) ? Number(field) : -1));
  const [first = -1, inputLength = -1, outputLength = -1] = numbers;
  const sizes = kind === "ioctl" ? [inputLength, outputLength] : [first];
  const arity = new Map([
    ["read", 1],
    ["write", 1],
    ["ioctl", 3],
  ]).get(kind);
  if (numbers.length !== arity || numbers.includes(-1) || first >= 2 ** 32) {
    throw new Error(
      `must be read:BYTES, write:BYTES or ioctl:CODE:IN:OUT, not ${JSON.stringify(text)}.`,
    );
  }
  if (sizes.some((size) => size > MAX_BYTES))
    throw new Error(`can have at most ${MAX_BYTES} bytes, not ${JSON.stringify(text)}.`);
  if (kind === "read") return { kind, send: (k, file) => file.read(k, { length: first }) };
  const input = counting(sizes[0] ?? 0);
  if (kind === "write") return { kind, send: (k, file) => file.write(k, { data: input }) };
  return { kind, send: (k, file) => file.ioctl(k, { code: first, input, outputLength }) };
}

export async function loadDevice(name: string | undefined): Promise<MakeDevice | undefined> {
  if (name === undefined) return undefined;
  const { NAMED_DEVICES } = await import("../../client/devices/named.js");
  if (NAMED_DEVICES.has(name)) return NAMED_DEVICES.get(name);
  if (/^[\w-]+$/.test(name) && !existsSync(name)) {
    const names = [...NAMED_DEVICES.keys()];
    const meant = nearest(name, names);
    const advice = meant ? `Did you mean ${meant}?` : `Those that ship are ${names.join(", ")}.`;
    throw new UsageError(`There is no device module or model ${name}. ${advice}`);
  }
  const { loadFunction } = await import("./load-scenario.js");
  return loadFunction<MakeDevice>("device", name, "default");
}

/** `misuse` aborts if the set-up finds that the flags do not fit, which is no failure of the driver. */
export function checkScenario(
  driver: CompiledDriver,
  plan: CheckPlan,
): { scenario: Scenario; misuse: AbortSignal; statuses: Map<string, Set<number>> } {
  const { request: requests = [], busPends, interrupts, messages } = plan;
  // Like coverage, this is only written while the search runs, so no thread depends on it.
  const statuses = new Map<string, Set<number>>();
  const misuse = new AbortController();
  const setUp: Scenario = async (k) => {
    const { FaultKind } = await import("../../gen/dma/v1/profile_pb.js");
    const device = plan.device && (await plan.device(k))?.device;
    if (plan.device && typeof device !== "bigint")
      throw new UsageError("A --device module must return { device }, as createModelDevice does.");
    const hardware = { device, busPends, interrupts, messages };
    if (requests.length === 0 && !plan.remove && plan.fault?.length) {
      // No fault strikes a set-up, so here the driver's whole life is a thread.
      const life = async (k: Thread): Promise<void> => {
        const loaded = await driver.load(k, hardware);
        if (plan.open !== undefined) await loaded.open(k, plan.open);
        await loaded.unload(k);
      };
      return { threads: { load: life } };
    }
    const loaded = await driver.load(k, hardware);
    if (plan.remove && !loaded.isPnp && loaded.status >= 0)
      throw new UsageError("--remove needs a PnP driver, and this one has no AddDevice.");
    const threads: Record<string, (k: Thread) => unknown> = {};
    if (requests.length === 0 && plan.open !== undefined) await loaded.open(k, plan.open);
    for (const [index, { kind, send }] of requests.entries()) {
      const file = await loaded.open(k, plan.open);
      const number = requests.length > 1 ? ` ${index + 1}` : "";
      const seen = statuses.get(kind + number) ?? new Set();
      statuses.set(kind + number, seen);
      threads[kind + number] = async (k) => seen.add((await send(k, file)).status);
      // A driver may hold a request until it is cancelled, so the cancel must not come too early.
      if (plan.cancel) threads[`cancel${number}`] = (k) => file.cancel(k, { wait: true });
    }
    if (plan.rival && requests.length > 0) {
      const kind = FaultKind.WITHHOLD_REGISTERS;
      await k.injectFault({ fault: { kind, amount: 2 ** 31 } });
      threads.rival = (k) => k.clearFaults({ kind });
    }
    if (plan.remove) threads.remove = (k) => loaded.surpriseRemove(k);
    return { threads, check: (k) => loaded.unload(k) };
  };
  const scenario: Scenario = (k) =>
    Promise.resolve(setUp(k)).catch((error: unknown) => {
      const invalid = error instanceof DmadError && error.code === Code.INVALID_ARGUMENT;
      if (invalid || error instanceof UsageError) misuse.abort(error);
      throw error;
    });
  return { scenario, misuse: misuse.signal, statuses };
}
