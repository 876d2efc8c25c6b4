// Spreads the sources that must be compiled over the host's cores. This thread works too, and each
// thread takes the next batch when it has finished one.
import { availableParallelism, freemem } from "node:os";
import { Worker } from "node:worker_threads";
import { type Batch, BatchCompiler, type Compiled, type Unit } from "./batch.js";
import { loadClang } from "./tools.js";

// Work is counted in bytes of source. A byte of a header costs less, since it makes no code.
const HEADER_WEIGHT = 0.1;
/** About what it costs a worker to load clang. Less work than this for each is not worth one. */
const LEAST_WORK = 200_000;
/** The IR of a whole batch is in memory at once, and is some twenty times its source. */
const MAX_BATCH_WORK = 2_000_000;
const WORKER_MEMORY = 600 << 20;

/** What every thread is given. */
export interface Work {
  readonly clang: object;
  readonly texts: ReadonlyMap<string, string>;
  readonly batches: readonly Batch[];
  /** In shared memory: the index of the next batch. */
  readonly next: Int32Array;
}

export type Report = (index: number, results: readonly Compiled[]) => void;

export async function takeBatches({ texts, batches, next }: Work, report: Report): Promise<void> {
  const compiler = new BatchCompiler(texts);
  for (let i = Atomics.add(next, 0, 1); i < batches.length; i = Atomics.add(next, 0, 1))
    report(i, await compiler.compile(batches[i] as Batch));
}

export async function compileUnits(
  units: readonly Unit[],
  texts: ReadonlyMap<string, string>,
): Promise<Map<Unit, Compiled>> {
  if (units.length === 0) return new Map();
  const sizeOf = (path: string): number => texts.get(path)?.length ?? 0;
  const workOf = ({ path, inputs, split }: Unit): number =>
    sizeOf(path) + (split ? 0 : HEADER_WEIGHT * sum(inputs, sizeOf));
  const total = sum(units, workOf);
  const limits = [
    availableParallelism(),
    units.length,
    total / LEAST_WORK,
    freemem() / WORKER_MEMORY,
  ];
  const threads = Math.max(1, Math.floor(Math.min(...limits)));
  // Several for each thread, and the largest first, so that all end at about the same time.
  const batches = batchesOf(
    units,
    workOf,
    Math.min(MAX_BATCH_WORK, threads > 1 ? total / threads / 4 : total),
  );
  batches.sort((a, b) => sum(b, workOf) - sum(a, workOf));

  const compiled = new Map<Unit, Compiled>();
  let onComplete = (): void => {};
  const complete = new Promise<void>((resolve) => {
    onComplete = resolve;
  });
  const report: Report = (index, results) => {
    for (const [i, unit] of (batches[index] as Batch).entries())
      compiled.set(unit, results[i] as Compiled);
    if (compiled.size === units.length) onComplete();
  };
  const work: Work = {
    clang: loadClang(),
    texts,
    batches,
    next: new Int32Array(new SharedArrayBuffer(4)),
  };
  const workers = Array.from({ length: threads - 1 }, () => startWorker(work, report));
  try {
    await takeBatches(work, report);
    await Promise.race([complete, Promise.all(workers.map(({ ended }) => ended))]);
  } finally {
    for (const { worker } of workers) void worker.terminate();
  }
  // What a worker took and did not finish, for lack of memory perhaps. A real error recurs here.
  const compiler = new BatchCompiler(texts);
  for (const [i, batch] of batches.entries())
    if (!compiled.has(batch[0])) report(i, await compiler.compile(batch));
  return compiled;
}

function startWorker(work: Work, report: Report): { worker: Worker; ended: Promise<unknown> } {
  const worker = new Worker(new URL("worker.js", import.meta.url), {
    workerData: work,
    execArgv: [],
  });
  worker.on("message", (args: Parameters<Report>) => report(...args));
  worker.on("error", () => {});
  return { worker, ended: new Promise((resolve) => worker.on("exit", resolve)) };
}

function batchesOf(units: readonly Unit[], workOf: (unit: Unit) => number, most: number): Batch[] {
  const batches: [Unit, ...Unit[]][] = [];
  const open = new Map<string, Unit[]>();
  for (const unit of units) {
    const key = JSON.stringify([unit.flags, unit.forcedIncludes, unit.split?.key]);
    const batch = open.get(key);
    if (batch && sum(batch, workOf) < most) {
      batch.push(unit);
    } else {
      batches.push([unit]);
      open.set(key, batches.at(-1) as Unit[]);
    }
  }
  return batches;
}

function sum<T>(items: readonly T[], amountOf: (item: T) => number): number {
  return items.reduce((total, item) => total + amountOf(item), 0);
}
