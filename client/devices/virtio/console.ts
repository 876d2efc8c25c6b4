import { requireKnownKeys } from "../../spelling.js";
import type { Thread } from "../../thread.js";
import { countingBytes, pack, viewOf } from "../bytes.js";
import type { VirtioBuffer, VirtioContext, VirtioState } from "./device.js";
import { createVirtioDevice, VIRTIO_KEYS, type VirtioOptions } from "./pci.js";

// The virtio console, which Windows knows as virtio-serial. The host has every port open.

const MULTIPORT = 1n << 1n;
const [CONTROL_RECEIVE, CONTROL_TRANSMIT] = [2, 3];
const CONTROL_BYTES = 8;
const MAX_PORTS = 31;
/** Each port has this much of the device's storage, for what the driver writes to it. */
const OUTPUT_BYTES = 2 ** 32;

enum Event {
  DEVICE_READY = 0,
  PORT_ADD = 1,
  PORT_READY = 3,
  PORT_OPEN = 6,
  PORT_NAME = 7,
}

/** A port of `virtioConsole`. */
export interface ConsolePort {
  /** What the host calls it, such as "org.qemu.guest_agent.0". */
  name?: string | undefined;
  /** What the host sends, at any moment after the driver has opened the port. */
  input?: Uint8Array | undefined;
}

/** Options for `virtioConsole`. */
export interface VirtioConsoleOptions extends VirtioOptions {
  /** Up to 31. Default: one with no name, whose input is the bytes 0 to 15. */
  ports?: readonly ConsolePort[] | undefined;
}

interface Port {
  /** The driver has it open. */
  open: boolean;
  /** The host has sent its input. */
  arrived: boolean;
  received: number;
  written: number;
}

interface Console {
  ports: Port[];
  /** The control messages that wait for a buffer. */
  events: [port: number, event: Event][];
}

/** Creates a virtio console. What the driver writes to port n lies at n * 4 GiB of its storage. */
export async function virtioConsole(
  k: Thread,
  options: VirtioConsoleOptions = {},
): Promise<{ device: bigint }> {
  requireKnownKeys("virtioConsole's options", options, { ...VIRTIO_KEYS, ports: true });
  const { ports = [{ input: countingBytes(16) }], ...transport } = options;
  if (!Array.isArray(ports) || ports.length < 1 || ports.length > MAX_PORTS)
    throw new RangeError(`ports must be a list of 1 to ${MAX_PORTS}.`);
  for (const port of ports) {
    requireKnownKeys("a port", port, { name: true, input: true });
    if (port.input !== undefined && !(port.input instanceof Uint8Array))
      throw new TypeError("A port's input must be a Uint8Array.");
  }
  const inputOf = (number: number): Uint8Array => ports[number]?.input ?? new Uint8Array();
  return createVirtioDevice<Console>(
    k,
    {
      type: 3,
      legacyId: 0x1003,
      classCode: 0x078000,
      features: MULTIPORT,
      // Port 0, the control queues and then the other ports, each to receive and to transmit.
      queues: [...ports, "control"].flatMap(() => ["writes", "reads"] as const),
      state: {
        ports: ports.map(() => ({ open: false, arrived: false, received: 0, written: 0 })),
        events: [],
      },
      // Columns, rows, the number of ports, and the emergency write.
      config: () => pack([2, 0], [2, 0], [4, ports.length], [4, 0]),
      wants({ own }, queue) {
        if (queue === CONTROL_RECEIVE) return own.events.length > 0;
        const { arrived, received } = own.ports[portOf(queue)] as Port;
        return queue % 2 === 1 || (arrived && received < inputOf(portOf(queue)).length);
      },
      use(context, buffer) {
        if (buffer.queue === CONTROL_RECEIVE) return nextEvent(context.state.own, ports);
        if (buffer.queue === CONTROL_TRANSMIT) return obey(context, buffer.sent, ports);
        return transfer(context, buffer, inputOf(portOf(buffer.queue)));
      },
      actions: [...ports.keys()]
        .filter((number) => inputOf(number).length > 0)
        .map((number) => ({
          when: (state) => isOpen(state, number),
          run({ state }) {
            (state.own.ports[number] as Port).arrived = true;
          },
          times: Infinity,
        })),
    },
    transport,
  );
}

/** The control queues count as port 0's. */
function portOf(queue: number): number {
  return Math.max(0, (queue >> 1) - 1);
}

/** And its input has yet to arrive. Without the control queues, port 0 is always open. */
function isOpen({ own, features }: VirtioState<Console>, number: number): boolean {
  const { open, arrived } = own.ports[number] as Port;
  return !arrived && (features & MULTIPORT ? open : number === 0);
}

function nextEvent({ events }: Console, ports: readonly ConsolePort[]): Uint8Array {
  const [number, event] = events.shift() as [number, Event];
  const name = event === Event.PORT_NAME ? ports[number]?.name : undefined;
  return Buffer.concat([pack([4, number], [2, event], [2, 1]), Buffer.from(name ?? "")]);
}

async function obey(
  context: VirtioContext<Console>,
  message: Uint8Array,
  described: readonly ConsolePort[],
): Promise<undefined> {
  const { ports, events } = context.state.own;
  if (message.length < CONTROL_BYTES) {
    await context.report(
      "bad-device-command",
      `a control message has ${message.length} bytes, not 8.`,
    );
    return;
  }
  const view = viewOf(message);
  const [number, event, value] = [view.readUInt32LE(0), view.readUInt16LE(4), view.readUInt16LE(6)];
  const port = ports[number];
  if (event === Event.DEVICE_READY && value) {
    for (const added of ports.keys()) events.push([added, Event.PORT_ADD]);
  } else if (event === Event.PORT_READY && port && value) {
    if (described[number]?.name) events.push([number, Event.PORT_NAME]);
    events.push([number, Event.PORT_OPEN]);
  } else if (event === Event.PORT_OPEN && port) {
    port.open = value !== 0;
  }
}

async function transfer(
  context: VirtioContext<Console>,
  { queue, sent, room }: VirtioBuffer,
  input: Uint8Array,
): Promise<Uint8Array> {
  const number = portOf(queue);
  const port = context.state.own.ports[number] as Port;
  if (sent.length > 0) await context.writeStorage(number * OUTPUT_BYTES + port.written, sent);
  const part = input.subarray(port.received, port.received + room);
  port.written += sent.length;
  port.received += part.length;
  return part;
}
