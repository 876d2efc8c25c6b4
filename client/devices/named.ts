import type { Thread } from "../thread.js";
import { edu } from "./edu.js";
import { plx9656 } from "./plx9656.js";
import { virtioConsole } from "./virtio/console.js";
import { virtioRng } from "./virtio/entropy.js";
import { xdma } from "./xdma/index.js";

type MakeDevice = (k: Thread) => Promise<{ device: bigint }>;

/** The models that ship, by the names that `--device` takes. */
export const NAMED_DEVICES: ReadonlyMap<string, MakeDevice> = new Map<string, MakeDevice>([
  ["edu", edu],
  ["plx9656", plx9656],
  ["virtio-console", virtioConsole],
  ["virtio-console-legacy", (k) => virtioConsole(k, { transport: "legacy" })],
  ["virtio-rng", virtioRng],
  ["virtio-rng-legacy", (k) => virtioRng(k, { transport: "legacy" })],
  ["xdma", xdma],
  ["xdma-stream", (k) => xdma(k, { stream: true })],
]);
