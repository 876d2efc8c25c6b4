// Gives a function's branches the nesting that WebAssembly needs.
//
// The basic blocks keep their order. A forward branch leaves a WebAssembly block that ends just
// before its target. A backward one sets `$label` and goes round one loop that encloses them all,
// which copes with any `goto`. Every cycle has a backward branch, so counting those catches every
// endless loop. A WebAssembly block opens as late as it can, since binaryen recurses over nesting.
import { get, i32, set, type Wat } from "./wat.js";

/** As the source of a branch, the table at the top of the loop. */
const TOP = -1;

export class ControlFlow {
  /** For each target, the first basic block that branches to it. */
  private readonly firstSource = new Map<number, number>([[0, TOP]]);
  /** What each value of `$label` stands for. */
  private readonly loopTargets = [0];

  /** Call these in the order of `from`. */
  forward(from: number, to: number): Wat {
    if (!this.firstSource.has(to)) this.firstSource.set(to, from);
    return `(br $b${to})`;
  }

  backward(to: number): Wat {
    if (!this.loopTargets.includes(to)) this.loopTargets.push(to);
    this.firstSource.set(to, TOP);
    return `${set("$label", i32(this.loopTargets.indexOf(to)))}(br $top)`;
  }

  /** Joins the code of the basic blocks. Each may run on into the next. */
  nest(blocks: readonly Wat[]): Wat {
    const opening = new Map<number, Wat>();
    const outermost: { start: number; end: number }[] = [];
    for (const [end, source] of [...this.firstSource].sort(([a], [b]) => a - b)) {
      // Blocks cannot overlap in part, so this one takes in all that end after its first branch.
      let start = source;
      for (let last = outermost.at(-1); last && last.end > source; last = outermost.at(-1)) {
        start = Math.min(start, last.start);
        outermost.pop();
      }
      outermost.push({ start, end });
      opening.set(start, `block $b${end} ${opening.get(start) ?? ""}`);
    }
    const table = this.loopTargets.map((target) => `$b${target}`).join(" ");
    return [
      `loop $top ${opening.get(TOP)}(br_table ${table} ${get("$label")})`,
      ...blocks.map(
        (code, i) => `${this.firstSource.has(i) ? "end " : ""}${opening.get(i) ?? ""}${code}`,
      ),
      "end",
    ].join("\n");
  }
}
