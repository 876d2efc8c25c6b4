import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import type { Init } from "../base/base.js";
import { defineKind } from "../base/handles.js";
import type { Kernel } from "./kernel.js";
import type { KernelObject } from "./kernel-object.js";

interface Cell extends KernelObject {
  readonly name: string;
  value: number;
}

type Value = { value: number };

export const CELL = defineKind<Cell>("cell");

export function createCell(
  m: Kernel,
  { name, value }: RequestOf<"createCell">,
): Init<ResponseOf<"createCell">> {
  return { cell: m.handles.add(CELL, (handle) => ({ handle, name, value })).handle };
}

export function readCell(m: Kernel, request: RequestOf<"readCell">): Value {
  return { value: m.handles.get(CELL, request.cell).value };
}

export function writeCell(m: Kernel, request: RequestOf<"writeCell">): undefined {
  store(m, m.handles.get(CELL, request.cell), request.value);
}

export function interlockedAdd(m: Kernel, request: RequestOf<"interlockedAdd">): Value {
  const cell = m.handles.get(CELL, request.cell);
  store(m, cell, (cell.value + request.value) | 0);
  return { value: cell.value };
}

export function interlockedExchange(m: Kernel, request: RequestOf<"interlockedExchange">): Value {
  const cell = m.handles.get(CELL, request.cell);
  const { value } = cell;
  store(m, cell, request.value);
  return { value };
}

export function interlockedCompareExchange(
  m: Kernel,
  request: RequestOf<"interlockedCompareExchange">,
): Value {
  const cell = m.handles.get(CELL, request.cell);
  const { value } = cell;
  if (value === request.comparand) store(m, cell, request.value);
  return { value };
}

// Looking a handle up counts as reading it, so only writes are declared. Reads commute.
function store(m: Kernel, cell: Cell, value: number): void {
  m.footprint?.write(Number(cell.handle));
  edit(cell).value = value;
}
