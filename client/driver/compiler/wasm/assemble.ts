// Makes a WebAssembly function of a list of statements.
//
//   block                          left when the thread is suspended
//     if resuming: fetch the locals, and finish the call that was in progress
//     loop
//       block block block ...      one for each label, and one for each call that may suspend
//         br_table                 by PLACE
//       end  statements  end  statements ...
//   spill the locals, and save the frame
//
// The statements keep their order. A jump forwards leaves the block that ends at its label. A jump
// backwards sets PLACE and goes round the loop, which copes with any `goto`. A resumed function
// takes the same way to the end of its call.
import { Unsupported } from "../errors.js";
import { type Code, get, i32, Op, op, op32, set, unsigned, ValueType, when } from "./code.js";
import { type Encoded, encode, vector } from "./encode.js";
import { analyze, numberLocals } from "./liveness.js";
import { type Label, labelPositions, type Statement } from "./statements.js";
import { IS_RESUMING, spillAddress } from "./suspension.js";
import { call } from "./symbols.js";

export interface Assembled {
  readonly code: Encoded;
  /** How many locals it spills. */
  readonly locals: number;
  /** The different sets of those that are live at its sites, and the index of each site's set. */
  readonly liveSets: readonly (readonly number[])[];
  readonly liveSetOf: readonly number[];
}

// The parameter and the two locals that every function begins with. None of them is saved. PLACE is
// a site, counted from the function's first, or past the sites a label that is jumped back to.
const [CALLER, FIRST_SITE, PLACE, FIRST_LOCAL] = [0, 1, 2, 3];
/** V8's limits on a function. */
const [MAX_PLACES, MAX_LOCALS, MAX_BYTES] = [65_000, 49_000, 7_600_000];

export const CALLER_SITE: Code = get(CALLER);
export const siteNumber = (site: number): Code => op32("add", get(FIRST_SITE), i32(site));
/** The site of the `suspend` statement that this is a part of. */
export const THIS_SITE: Code = op32("add", get(FIRST_SITE), get(PLACE));

export function assemble(statements: readonly Statement[], siteCount: number): Assembled {
  const liveness = analyze(statements);
  const locals = numberLocals(liveness, FIRST_LOCAL);

  // Blocks are numbered in the order in which they end. The first ends at the function's entry.
  const positions = labelPositions(statements);
  const blockOf = new Map<Label, number>();
  const places: number[] = Array(siteCount).fill(0);
  let blocks = 1;
  for (const statement of statements) {
    if (statement.kind === "label") blockOf.set(statement.label, blocks++);
    else if (statement.kind === "suspend") places[statement.site] = blocks++;
  }

  let ended = 1;
  const depthOf = (block: number): Code => unsigned(block - ended);
  const [loop, suspended] = [blocks, blocks + 1];
  const body = statements.map((statement, position): Code => {
    if (liveness.dead[position]) return [];
    switch (statement.kind) {
      case "label":
        ended++;
        return Op.END;
      case "assign":
      case "effect":
        return statement.target ? set(statement.target.index, statement.code) : statement.code;
      case "suspend": {
        const leave = [Op.BR_IF, depthOf(suspended)];
        ended++;
        return [set(PLACE, i32(statement.site)), statement.code, leave, Op.END];
      }
      case "jump": {
        const { code, label } = statement;
        const block = blockOf.get(label) as number;
        if ((positions.get(label) as number) < position)
          return [set(PLACE, i32(places.push(block) - 1)), Op.BR, depthOf(loop)];
        return code === undefined ? [Op.BR, depthOf(block)] : [code, Op.BR_IF, depthOf(block)];
      }
      default:
        return statement.code;
    }
  });

  const eachLocal = (make: (local: number, address: Code) => Code): Code =>
    Array.from({ length: locals }, (_, n) => make(FIRST_LOCAL + n, spillAddress(n)));
  const code = encode([
    vector([
      [FIRST_LOCAL - 1, ValueType.i32],
      [unsigned(locals), ValueType.i64],
    ]),
    set(FIRST_SITE, i32({ kind: "first-site" })),
    set(PLACE, i32(-1)),
    Op.BLOCK,
    when(
      IS_RESUMING,
      set(PLACE, op32("sub", CALLER_SITE, get(FIRST_SITE))),
      eachLocal((local, address) => set(local, op("load", address))),
      [call("$resume", CALLER_SITE), Op.BR_IF, 1],
    ),
    Op.LOOP,
    Array(blocks).fill(Op.BLOCK),
    [get(PLACE), Op.BR_TABLE, vector(places.map(unsigned)), 0, Op.END],
    body,
    [Op.END, Op.UNREACHABLE, Op.END],
    eachLocal((local, address) => op("store", address, get(local))),
    call("$saveFrame", THIS_SITE),
    [i32(1), Op.END],
  ]);
  if (places.length > MAX_PLACES || locals > MAX_LOCALS || code.bytes.length > MAX_BYTES)
    throw new Unsupported("as much code in one function");

  const liveSets: number[][] = [];
  const indexes = new Map<string, number>();
  const liveSetOf = Array.from({ length: siteCount }, (_, site) => {
    const live = (liveness.liveAfter.get(site) ?? []).map(({ index }) => index - FIRST_LOCAL);
    const key = live.sort((a, b) => a - b).join();
    const index = indexes.get(key) ?? liveSets.push(live) - 1;
    indexes.set(key, index);
    return index;
  });
  return { code, locals, liveSets, liveSetOf };
}
