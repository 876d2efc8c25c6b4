import { PAGE_SIZE } from "dmad";
import fc from "fast-check";
import { expect, test } from "vitest";
import { pattern } from "../../client/examples/bytes.js";
import { PageStore } from "../../server/hardware/page-store.js";

const PAGES = 12;
const SIZE = PAGES * PAGE_SIZE;
const half = fc
  .tuple(fc.nat(PAGES / 2 - 1), fc.constantFrom(0, 0, 1, 100, PAGE_SIZE - 1))
  .map(([page, offset]) => page * PAGE_SIZE + offset);
const action = fc.record({
  copies: fc.boolean(),
  into: fc.nat(2),
  from: half,
  to: half,
  length: half,
});

test("sparse stores hold what flat arrays would, and count only the pages that were written to", () => {
  fc.assert(
    fc.property(fc.array(action, { maxLength: 12 }), (actions) => {
      const meter = { touchedBytes: 0 };
      const sides = [0, 0, 0xdd].map((fill) => ({
        store: new PageStore(meter, fill),
        flat: Buffer.alloc(SIZE, fill),
        written: new Set(),
      }));
      for (const { copies, into, from, to, length } of actions) {
        const [target, source] = [sides[into], sides[(into + 1) % sides.length]];
        const data = copies ? source.flat.subarray(from, from + length) : pattern(length);
        if (copies) target.store.copyFrom(source.store, from, to, length);
        else target.store.write(to, data);
        target.flat.set(data, to);
        for (let at = to; at < to + length; at++) target.written.add(Math.floor(at / PAGE_SIZE));
      }
      for (const { store, flat } of sides)
        expect(flat.equals(store.read(0, new Uint8Array(SIZE)))).toBe(true);
      expect(meter.touchedBytes).toBeLessThanOrEqual(
        PAGE_SIZE * sides.reduce((sum, { written }) => sum + written.size, 0),
      );
      for (const { store } of sides) store.release();
      expect(meter.touchedBytes).toBe(0);
    }),
    { seed: 1, numRuns: 200 },
  );
});
