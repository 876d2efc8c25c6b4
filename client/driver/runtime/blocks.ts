// Every variable and allocation is a block, with a red zone on each side, and an access is valid only
// if it lies within one live block. A `Block` never changes. The memory holds its number, in the
// shadow of its first byte, so freeing or guarding it is a write like any other.
import { PAGE_SIZE } from "../../protocol/constants.js";
import { UNINITIALIZED } from "../compiler/program.js";
import type { Access, BlockInfo, Guard, Watch } from "./api.js";
import { byteCount, hex, type RuntimeRule } from "./errors.js";
import type { Interned } from "./interned.js";
import { shadowOf } from "./layout.js";
import type { Position } from "./stack.js";

export interface Range {
  readonly address: number;
  readonly end: number;
}

/** What a block is made from. */
export type BlockFields<C> = Pick<Block<C>, "address" | "size" | "storage" | "kind"> &
  Partial<Omit<Block<C>, "id" | "end" | "word" | "describe">>;

export function internBlock<C>(values: Interned, fields: BlockFields<C>): Block<C> {
  const { address, size, storage, kind, tag, live = true, attached = 0, previous = 0 } = fields;
  const { allocatedAt, judgedAt, guards = [], watches = [] } = fields;
  let key = `${address} ${size} ${storage} ${tag} ${live} ${attached} ${previous} ${judgedAt}`;
  key += ` ${allocatedAt?.frame.id} ${allocatedAt?.site}`;
  for (const it of guards) key += ` g${it.address} ${it.end} ${values.idOfConstant(it.guard)}`;
  for (const it of watches) key += ` w${it.address} ${it.end} ${values.idOfConstant(it.watch)}`;
  return values.intern(`${key} ${kind}`, (id) => new Block(id, fields));
}

export class Block<C> implements BlockInfo, Range {
  readonly address: number;
  readonly size: number;
  readonly end: number;
  /** The word that holds `id`. Every access reads it, so each conflicts with a change of the block. */
  readonly word: number;
  readonly storage: BlockInfo["storage"];
  readonly kind: string;
  readonly tag: number | undefined;
  readonly live: boolean;
  readonly attached: number;
  /** The address of the block that its task allocated before it, or 0. */
  readonly previous: number;
  readonly allocatedAt: Position | undefined;
  /** The address of the machine's buffer for it, if the machine must hear of each access. */
  readonly judgedAt: bigint | undefined;
  readonly guards: readonly (Range & { readonly guard: Guard<C> })[] | undefined;
  /** In order of address. */
  readonly watches: readonly (Range & { readonly watch: Watch<C> })[] | undefined;

  constructor(
    readonly id: number,
    fields: BlockFields<C>,
  ) {
    this.address = fields.address;
    this.size = fields.size;
    this.end = fields.address + fields.size;
    this.word = shadowOf(fields.address);
    this.storage = fields.storage;
    this.kind = fields.kind;
    this.tag = fields.tag;
    this.live = fields.live ?? true;
    this.attached = fields.attached ?? 0;
    this.previous = fields.previous ?? 0;
    this.allocatedAt = fields.allocatedAt;
    this.judgedAt = fields.judgedAt;
    this.guards = fields.guards?.length ? fields.guards : undefined;
    this.watches = fields.watches?.length ? fields.watches : undefined;
  }

  describe(): string {
    if (this.storage === "heap") {
      const tag = this.tag === undefined ? "" : ` with tag '${tagText(this.tag)}'`;
      return `the ${this.kind} of ${byteCount(this.size)}${tag}`;
    }
    const noun = { stack: "local variable", global: "variable", constant: "constant" };
    const name = this.kind === "" ? "" : ` \`${this.kind}\``;
    return `the ${noun[this.storage]}${name} of ${byteCount(this.size)}`;
  }
}

export function tagText(tag: number): string {
  const codes = [0, 8, 16, 24].map((shift) => (tag >>> shift) & 0xff);
  return String.fromCharCode(...codes.map((code) => (code >= 0x20 && code < 0x7f ? code : 0x2e)));
}

export function describeAccess({ kind, size }: Access): string {
  return `${kind === "update" ? "An update" : `A ${kind}`} of ${byteCount(size)}`;
}

/** The rule that using an address in no block breaks, and the address in words. */
export function describePointer(address: number): [RuntimeRule, string] {
  if (address === 0) return ["null-pointer", "NULL"];
  if (Math.abs(address) < 0x1_0000)
    return ["null-pointer", `NULL ${address < 0 ? "-" : "+"} ${Math.abs(address)}`];
  if (Math.floor(address / 2 ** 32) === UNINITIALIZED)
    return ["wild-pointer", "a pointer that was never initialised"];
  return ["wild-pointer", `the wild pointer ${hex(address)}`];
}

/** Why an access is invalid. `block` is the one near it, and is returned if it is to the point. */
export function diagnose<C>(
  access: Access,
  block: Block<C> | undefined,
): { rule: RuntimeRule; message: string; block?: Block<C> } {
  const { address, size } = access;
  if (!block || address < block.address - PAGE_SIZE || address > block.end + PAGE_SIZE) {
    const [rule, pointer] = describePointer(address);
    return { rule, message: `${describeAccess(access)} through ${pointer}.` };
  }
  const what = `${describeAccess(access)} at offset ${address - block.address} of ${block.describe()}`;
  if (!block.live && block.storage === "stack")
    return { rule: "use-after-return", message: `${what}, whose function has returned.`, block };
  if (!block.live) return { rule: "use-after-free", message: `${what}, which was freed.`, block };
  if (address >= block.address && address + size <= block.end)
    return { rule: "write-to-constant", message: `${what}, which is read-only.`, block };
  const { storage } = block;
  const rule =
    storage === "heap" ? "pool-overrun" : storage === "stack" ? "stack-overrun" : "global-overrun";
  return { rule, message: `${what} goes outside it.`, block };
}
