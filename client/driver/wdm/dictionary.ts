import { defineShared, SHARED_STATE, type WdmThread } from "./context.js";

/** Bytes by name, in the driver's memory. Letter case does not matter, as in Windows' own names. */
export interface Dictionary {
  get(t: WdmThread, name: string): Uint8Array | undefined;
  /** `undefined` removes the entry. */
  set(t: WdmThread, name: string, value: Uint8Array | undefined): void;
  /** In lower case. */
  names(t: WdmThread): string[];
}

// A list, newest first. After its header an entry has its name and then its value.
const NEXT = 0;
const NAME_BYTES = 8;
const VALUE_BYTES = 12;
const HEADER = 16;

/** Call it at the top of a module. Every use reads the one list, so keep it off hot paths. */
export function defineDictionary(): Dictionary {
  const head = defineShared(8);
  const keyOf = (name: string): Buffer => Buffer.from(name.toLowerCase(), "utf16le");
  /** The word that points to the entry, or else the one that ends the list. */
  const linkTo = (t: WdmThread, key: Buffer): number => {
    for (let link = head(t); ; link = t.pointer(link) + NEXT) {
      const entry = t.pointer(link);
      if (!entry || key.equals(t.bytes(entry + HEADER, t.u32(entry + NAME_BYTES)))) return link;
    }
  };
  return {
    get(t, name) {
      const key = keyOf(name);
      const entry = t.pointer(linkTo(t, key));
      return entry ? t.bytes(entry + HEADER + key.length, t.u32(entry + VALUE_BYTES)) : undefined;
    },
    names(t) {
      const names: string[] = [];
      for (let entry = t.pointer(head(t)); entry; entry = t.pointer(entry + NEXT))
        names.push(
          Buffer.from(t.bytes(entry + HEADER, t.u32(entry + NAME_BYTES))).toString("utf16le"),
        );
      return names;
    },
    set(t, name, value) {
      const key = keyOf(name);
      const link = linkTo(t, key);
      const earlier = t.pointer(link);
      if (earlier) {
        t.setPointer(link, t.pointer(earlier + NEXT));
        t.free(earlier, SHARED_STATE);
      }
      if (!value) return;
      const entry = t.allocate(HEADER + key.length + value.length, { kind: SHARED_STATE });
      t.setPointer(entry + NEXT, t.pointer(head(t)));
      t.setU32(entry + NAME_BYTES, key.length);
      t.setU32(entry + VALUE_BYTES, value.length);
      t.setBytes(entry + HEADER, Buffer.concat([key, value]));
      t.setPointer(head(t), entry);
    },
  };
}
