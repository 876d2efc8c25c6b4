// The main module of a thread that workers.ts starts.
import { parentPort, workerData } from "node:worker_threads";
import { shareClang } from "./tools.js";
import { takeBatches } from "./workers.js";

shareClang(workerData.clang);
await takeBatches(workerData, (...args) => parentPort?.postMessage(args));
