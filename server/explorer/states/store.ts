const FIRST_SLOTS = 1024;
const MAX_LOAD = 0.7;

/**
 * The states that a search has visited: for each a 64-bit hash, and a 32-bit mark that says what
 * is known of it. It is an open-addressed table of 12 bytes a slot, and at least 35% full once it has grown.
 */
export class StateStore {
  size = 0;
  private hashes = new Int32Array(2 * FIRST_SLOTS);
  /** 0 stands for an empty slot. */
  private marks = new Uint32Array(FIRST_SLOTS);

  /** At the limit it keeps what it has, and takes no more. */
  constructor(private readonly limit: number) {}

  get bytes(): number {
    return this.hashes.byteLength + this.marks.byteLength;
  }

  /** 0 if the state is not stored. */
  get(low: number, high: number): number {
    return this.marks[this.slotOf(low, high)] as number;
  }

  set(low: number, high: number, mark: number): void {
    const slot = this.slotOf(low, high);
    const isNew = this.marks[slot] === 0;
    if (isNew && this.size >= this.limit) return;
    this.put(slot, low, high, mark);
    if (isNew && ++this.size > MAX_LOAD * this.marks.length) this.grow();
  }

  private put(slot: number, low: number, high: number, mark: number): void {
    this.hashes[2 * slot] = low;
    this.hashes[2 * slot + 1] = high;
    this.marks[slot] = mark;
  }

  private slotOf(low: number, high: number): number {
    const { hashes, marks } = this;
    const mask = marks.length - 1;
    let slot = low & mask;
    while (marks[slot] !== 0 && (hashes[2 * slot] !== low || hashes[2 * slot + 1] !== high)) {
      slot = (slot + 1) & mask;
    }
    return slot;
  }

  private grow(): void {
    const { hashes, marks } = this;
    this.hashes = new Int32Array(2 * hashes.length);
    this.marks = new Uint32Array(2 * marks.length);
    marks.forEach((mark, slot) => {
      if (mark === 0) return;
      const [low, high] = [hashes[2 * slot] as number, hashes[2 * slot + 1] as number];
      this.put(this.slotOf(low, high), low, high, mark);
    });
  }
}
