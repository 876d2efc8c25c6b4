import { subscribe, unsubscribe } from "node:diagnostics_channel";
import type { Server, Socket } from "node:net";

/** grpc-js keeps its sockets to itself, but Node announces each one that any server accepts. */
const CHANNEL = "net.server.socket";
/** What HTTP/2 and TLS hold for a connection outside the heap, where it cannot be measured. */
const CONNECTION_BYTES = 2 ** 17;
/** A full daemon still takes a few, so that someone can hear why, and delete a machine. */
const SPARE_CONNECTIONS = 16;

/** The daemon's open sockets, as the memory budget sees them. */
export class Connections {
  /** Each with the bytes that it had carried at the last `resetTraffic`. */
  private readonly sockets = new Map<Socket, number>();
  private readonly spare = new Set<Socket>();

  get bytes(): number {
    return this.sockets.size * CONNECTION_BYTES;
  }

  /** Counts the connections to a port or a socket's path from now on. Returns how to stop. */
  watch(place: number | string, hasRoom: () => boolean): () => void {
    const onSocket = (message: unknown): void => {
      const { socket } = message as { socket: Socket & { server?: Server } };
      const address = socket.server?.address();
      if ((typeof address === "string" ? address : address?.port) === place)
        this.admit(socket, hasRoom());
    };
    subscribe(CHANNEL, onSocket);
    return () => unsubscribe(CHANNEL, onSocket);
  }

  resetTraffic(): void {
    for (const socket of this.sockets.keys()) this.sockets.set(socket, trafficOf(socket));
  }

  /** Closes the quarter that has carried most since `resetTraffic`. Returns how many that is. */
  closeBusiest(): number {
    const busy = [...this.sockets]
      .map(([socket, before]) => ({ socket, bytes: trafficOf(socket) - before }))
      .filter(({ socket, bytes }) => bytes > 0 && !socket.destroyed)
      .sort((a, b) => b.bytes - a.bytes);
    const busiest = busy.slice(0, Math.ceil(busy.length / 4));
    for (const { socket } of busiest) socket.destroy();
    return busiest.length;
  }

  private admit(socket: Socket, hasRoom: boolean): void {
    if (hasRoom) this.spare.clear();
    else if (this.spare.size < SPARE_CONNECTIONS) this.spare.add(socket);
    else socket.destroy();
    if (socket.destroyed) return;
    this.sockets.set(socket, 0);
    socket.once("close", () => {
      this.sockets.delete(socket);
      this.spare.delete(socket);
    });
  }
}

function trafficOf({ bytesRead, bytesWritten }: Socket): number {
  return bytesRead + (bytesWritten ?? 0);
}
