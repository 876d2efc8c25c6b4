const FIRST_SLOTS = 1024;
const MAX_LOAD = 0.7;

/** The highest rank. */
export const UNLIMITED = 255;

/**
 * The states that a search has visited: for each a 64-bit hash, and a rank from 1 to 255 that says how
 * thoroughly. It is an open-addressed table of 9 bytes a slot, and at least 35% full once it has grown.
 */
export class StateStore {
  size = 0;
  private hashes = new Int32Array(2 * FIRST_SLOTS);
  /** 0 marks an empty slot. */
  private ranks = new Uint8Array(FIRST_SLOTS);

  /** At the limit it keeps what it has, and takes no more. */
  constructor(private readonly limit: number) {}

  get bytes(): number {
    return this.hashes.byteLength + this.ranks.byteLength;
  }

  /** 0 if the state is not stored. */
  rankOf(low: number, high: number): number {
    return this.ranks[this.slotOf(low, high)] as number;
  }

  /** Keeps the higher of this rank and the one that the state has. */
  raise(low: number, high: number, rank: number): void {
    const slot = this.slotOf(low, high);
    const before = this.ranks[slot] as number;
    if (before >= rank || (before === 0 && this.size >= this.limit)) return;
    this.put(slot, low, high, rank);
    if (before === 0 && ++this.size > MAX_LOAD * this.ranks.length) this.grow();
  }

  private put(slot: number, low: number, high: number, rank: number): void {
    this.hashes[2 * slot] = low;
    this.hashes[2 * slot + 1] = high;
    this.ranks[slot] = rank;
  }

  private slotOf(low: number, high: number): number {
    const { hashes, ranks } = this;
    const mask = ranks.length - 1;
    let slot = low & mask;
    while (ranks[slot] !== 0 && (hashes[2 * slot] !== low || hashes[2 * slot + 1] !== high)) {
      slot = (slot + 1) & mask;
    }
    return slot;
  }

  private grow(): void {
    const { hashes, ranks } = this;
    this.hashes = new Int32Array(2 * hashes.length);
    this.ranks = new Uint8Array(2 * ranks.length);
    ranks.forEach((rank, slot) => {
      if (rank === 0) return;
      const [low, high] = [hashes[2 * slot] as number, hashes[2 * slot + 1] as number];
      this.put(this.slotOf(low, high), low, high, rank);
    });
  }
}
