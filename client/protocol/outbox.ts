/** Stock gRPC clients refuse messages over 4 MiB, and one frame can hold 2. */
const MESSAGE_BYTES = 2 ** 20;
const ELEMENT_BYTES = 24;
const FINDING_BYTES = 2500;

interface Payload {
  data?: Uint8Array;
  message?: string;
  elements?: unknown[];
  findings?: unknown[];
  scatterGatherList?: { elements?: unknown[] } | bigint;
  steps?: unknown[];
  retainedFindings?: unknown[];
}

/** Roughly, and rather too many than too few, the bytes of a request, a response or arguments. */
export function weigh(message: object | undefined): number {
  const {
    data,
    message: text,
    elements,
    findings,
    scatterGatherList: list,
    steps,
    retainedFindings,
  } = (message ?? {}) as Payload;
  if (steps || retainedFindings) return MESSAGE_BYTES;
  const listed = (typeof list === "object" ? list.elements : elements)?.length ?? 0;
  return (
    (data?.length ?? 3 * (text?.length ?? 0)) +
    ELEMENT_BYTES * listed +
    FINDING_BYTES * (findings?.length ?? 0)
  );
}

/** Gathers the frames of one turn of the event loop into one message, at either end of a stream. */
export class Outbox<Frame> {
  /** A full message goes at once, so that the other side works on it while this one makes more. */
  maxFrames = 64;
  private frames: Frame[] = [];
  private bytes = 0;
  private scheduled = false;

  constructor(private readonly write: (frames: Frame[]) => void) {}

  /** A frame that can wait goes with the next one that cannot, or in a full message. */
  add(frame: Frame, bytes: number, canWait = false): void {
    this.frames.push(frame);
    this.bytes += bytes;
    if (this.frames.length >= this.maxFrames || this.bytes >= MESSAGE_BYTES) {
      this.flush();
    } else if (!this.scheduled && !canWait) {
      this.scheduled = true;
      setImmediate(this.onTurnEnd);
    }
  }

  flush(): void {
    const { frames } = this;
    if (frames.length === 0) return;
    this.frames = [];
    this.bytes = 0;
    this.write(frames);
  }

  private readonly onTurnEnd = (): void => {
    this.scheduled = false;
    this.flush();
  };
}
