/** Stock gRPC clients refuse messages over 4 MiB. A frame that is larger than this goes alone. */
const MESSAGE_BYTES = 2 ** 20;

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
    if (this.bytes + bytes > MESSAGE_BYTES) this.flush();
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
