// Whether a driver's device gets its line or messages.
import { InterruptKind } from "../../gen/dma/v1/pci_pb.js";
import { Code, DmadError } from "../protocol/error.js";
import type { Thread } from "../thread.js";
import type { LoadOptions } from "./types.js";

const KINDS = {
  line: InterruptKind.LINE,
  msi: InterruptKind.MSI,
  "msi-x": InterruptKind.MSI_X,
} as const;

/** What an INF says under MessageSignaledInterruptProperties. */
interface MessageSettings {
  readonly messageInterrupts: boolean;
  readonly messageLimit?: number | undefined;
}

/**
 * By default it does as Windows does: the device gets messages if the INF enables them, MSI-X in
 * preference to MSI. Otherwise the device keeps what it has, which at first is its line.
 */
export async function chooseInterrupts(
  k: Thread,
  device: bigint,
  { interrupts, messages }: LoadOptions,
  inf: MessageSettings | undefined,
): Promise<void> {
  if (interrupts !== undefined && !Object.hasOwn(KINDS, interrupts))
    throw misuse(`interrupts must be "line", "msi" or "msi-x", not ${JSON.stringify(interrupts)}.`);
  if (messages !== undefined && !(Number.isInteger(messages) && messages > 0 && messages < 2 ** 32))
    throw misuse(`The number of messages must be a whole number from 1 up, not ${messages}.`);
  if (!interrupts && !messages && !inf?.messageInterrupts) return;
  const { msiX, msiMessages } = (await k.getDeviceResources({ device })).capabilities ?? {};
  const offered = [...(msiX ? ["msi-x"] : []), ...(msiMessages ? ["msi"] : []), "line"];
  const kind = interrupts ?? (offered[0] as keyof typeof KINDS);
  if (!offered.includes(kind))
    throw misuse(`The device cannot interrupt by ${kind}. It has: ${offered.join(", ")}.`);
  if (messages && kind === "line")
    throw misuse("A number of messages was given, but the device interrupts by its line.");
  const limits = [messages, inf?.messageLimit].flatMap((limit) => limit || []);
  const limit = limits.length > 0 ? Math.min(...limits) : 0;
  await k.assignInterrupts({ device, kind: KINDS[kind], messages: limit });
}

function misuse(message: string): DmadError {
  return new DmadError(Code.INVALID_ARGUMENT, message);
}
