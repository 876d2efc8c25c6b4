// An access through a pointer that was made of 32 bits. The compiler finds those.
import { NARROW_ACCESS } from "../../compiler/program.js";
import type { WdmThread } from "../context.js";
import { atAnyIrql, type Family } from "../family.js";
import { USER_BUFFER } from "./records.js";

function narrowAccess(t: WdmThread, address: number): void {
  const block = t.blockAt(address);
  // The access itself reports a bad pointer, and a 32-bit application's addresses do fit.
  if (!block || block.kind === USER_BUFFER) return;
  t.fail(
    "truncated-pointer",
    "This pointer has been through an integer of 32 bits. On 64-bit Windows no address of the kernel's fits in one. Use ULONG_PTR.",
  );
}

export const POINTER_WIDTH: Family = {
  title: "Pointer width",
  functions: { [NARROW_ACCESS]: atAnyIrql(narrowAccess) },
  rules: {
    "truncated-pointer":
      "The kernel's memory is accessed through a pointer that was made of 32 bits.",
  },
};
