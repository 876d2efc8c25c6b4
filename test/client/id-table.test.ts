import fc from "fast-check";
import { expect, test } from "vitest";
import { IdTable } from "../../client/id-table.js";

test("an IdTable acts as a Map, however its ids collide", () => {
  const id = fc.tuple(fc.nat(2), fc.constantFrom(0, 512, 1024, 2 ** 31)).map(([a, b]) => a + b);
  const moves = fc.array(fc.tuple(fc.constantFrom("add", "add", "delete", "get"), id), {
    maxLength: 60,
    size: "max",
  });
  const property = fc.property(moves, (script) => {
    const [table, map] = [new IdTable(), new Map()];
    script.forEach(([move, id], value) => {
      if (move === "add" && !map.has(id)) {
        table.add(id, value);
        map.set(id, value);
      } else if (move === "delete") {
        table.delete(id);
        map.delete(id);
      }
      expect([table.get(id), table.size]).toEqual([map.get(id), map.size]);
    });
    expect(table.takeAll()).toEqual([...map].sort(([a], [b]) => a - b).map(([, value]) => value));
    expect(script.filter(([, id]) => table.get(id) !== undefined)).toEqual([]);
  });
  fc.assert(property, { seed: 1 });
});
