// What the searches of one process have reached in a driver, and the sum for several processes.
import type { CompiledDriver } from "../../client/driver/index.js";
import type { Endings } from "../report/checks-report.js";

export type { Endings };

export interface Coverage {
  readonly missing: readonly string[];
  readonly unreached: ReturnType<CompiledDriver["unreached"]>;
  readonly lcov: string;
}

export function addEndings(one: Endings, other: Endings): Endings {
  const sum = structuredClone(one);
  for (const [request, statuses] of Object.entries(other)) {
    sum[request] ??= {};
    for (const [status, { succeeded, bytes }] of Object.entries(statuses)) {
      const all = new Set([...(sum[request][status]?.bytes ?? []), ...bytes]);
      sum[request][status] = { succeeded, bytes: [...all].sort((a, b) => a - b) };
    }
  }
  return sum;
}

export function addCoverage(one: Coverage, other: Coverage): Coverage {
  const unreached = new Set(other.unreached.map((place) => JSON.stringify(place)));
  return {
    missing: one.missing,
    unreached: one.unreached.filter((place) => unreached.has(JSON.stringify(place))),
    lcov: addLcov(one.lcov, other.lcov),
  };
}

export function linesOf({ lcov }: Coverage): { ran: number; total: number } {
  const total = (lcov.match(/^DA:/gm) ?? []).length;
  return { ran: total - (lcov.match(/^DA:\d+,0$/gm) ?? []).length, total };
}

/** Both are of one program, so they have the same lines and differ only in their counts. */
function addLcov(one: string, other: string): string {
  const others = other.split("\n");
  const COUNT = /(?<=^FNDA:|^DA:\d+,)\d+/;
  let hits = 0;
  const lines = one.split("\n").map((line, at) => {
    if (/^(FNH|LH):/.test(line)) {
      const total = line.replace(/\d+/, String(hits));
      hits = 0;
      return total;
    }
    return line.replace(COUNT, (count) => {
      const sum = Number(count) + Number(COUNT.exec(others[at] ?? "")?.[0]);
      if (sum > 0) hits++;
      return String(sum);
    });
  });
  return lines.join("\n");
}
