import { IN_HEADER, type Location, type Program } from "../compiler/program.js";

export interface Covered extends Location {
  /** How often it was entered. */
  readonly count: number;
}

/** Of the user's own code. Lists from several processes can simply be concatenated for `lcov`. */
export interface Coverage {
  readonly functions: readonly Covered[];
  readonly lines: readonly Covered[];
}

export function coverageOf(program: Program, counters: BigUint64Array): Coverage {
  const { functions, locations } = program;
  const lines = locations.map((location, i) => ({
    ...location,
    count: Number(counters[functions.length + i]),
  }));
  return {
    functions: merged(
      functions.flatMap(({ location, generated }, i) =>
        location === IN_HEADER || generated
          ? []
          : { ...(locations[location] as Location), count: Number(counters[i]) },
      ),
      // The line keeps overloads apart.
      ({ file, line, function: name }) => `${line} ${name} ${file}`,
    ),
    lines: merged(lines, ({ file, line }) => `${line} ${file}`),
  };
}

/** Adds up what is listed twice, such as a static function in a header that two files include. */
function merged(list: readonly Covered[], keyOf: (item: Covered) => string): Covered[] {
  const sums = new Map<string, Covered>();
  for (const item of list) {
    const count = item.count + (sums.get(keyOf(item))?.count ?? 0);
    sums.set(keyOf(item), { ...item, count });
  }
  return [...sums.values()].sort((a, b) =>
    a.file === b.file ? a.line - b.line : a.file < b.file ? -1 : 1,
  );
}

/** The text of an lcov tracefile. */
export function lcov(coverage: Coverage): string {
  const hit = (list: Covered[]): number => list.filter(({ count }) => count > 0).length;
  const files = [...new Set(coverage.lines.map(({ file }) => file))].sort();
  const records = files.flatMap((path) => {
    const here = ({ file }: Covered): boolean => file === path;
    const functions = merged(coverage.functions.filter(here), (item) => item.function);
    const lines = merged(coverage.lines.filter(here), ({ line }) => `${line}`);
    return [
      "TN:",
      `SF:${path}`,
      ...functions.map((item) => `FN:${item.line},${item.function}`),
      ...functions.map((item) => `FNDA:${item.count},${item.function}`),
      `FNF:${functions.length}`,
      `FNH:${hit(functions)}`,
      ...lines.map(({ line, count }) => `DA:${line},${count}`),
      `LF:${lines.length}`,
      `LH:${hit(lines)}`,
      "end_of_record",
    ];
  });
  return records.map((line) => `${line}\n`).join("");
}
