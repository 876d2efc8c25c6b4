import { edit } from "../../client/protocol/edits.js";
import type { RequestOf, ResponseOf } from "../../client/protocol/methods.js";
import { type CallReference, NtStatus } from "../../gen/dma/v1/common_pb.js";
import type { Init } from "../base/base.js";
import { defineKind } from "../base/handles.js";
import { requireWithin } from "../base/limits.js";
import { refuse, say } from "../verifier/refusal.js";
import type { Rule } from "../verifier/rules.js";
import type { Adapter } from "./adapter.js";
import {
  type Addresses,
  ANY_NODE,
  addressesOf,
  type CommonBuffer,
  checkParameters,
  destroyCommonBuffer,
  makeCommonBuffer,
  requireIdle,
} from "./common-buffer.js";
import type { Hal } from "./hal.js";

const MAX_ELEMENT_BYTES = 2 ** 32;

export interface Vector {
  readonly handle: bigint;
  readonly call: CallReference;
  /** A freed element leaves the call that freed it. */
  readonly elements: (CommonBuffer | { readonly freed: CallReference })[];
}

const VECTOR = defineKind<Vector>("common buffer vector");

export function allocateCommonBufferVector(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"allocateCommonBufferVector">,
): Init<ResponseOf<"allocateCommonBufferVector">> {
  const { numberOfElements: count, idealNode, cacheType, flags } = request;
  const parameters = {
    length: Number(request.sizeOfElements),
    minimumAddress: request.lowAddress,
    maximumAddress: request.highAddress,
    preferredNode: idealNode,
    cacheType,
    flags,
    inVector: true,
  };
  checkParameters(parameters);
  if (count === 0) throw refuse("invalid-parameter", say`number_of_elements is 0.`);
  if (idealNode >= ANY_NODE)
    throw refuse("invalid-parameter", say`a vector needs a node, not MM_ANY_NODE_OK.`);
  requireWithin(m.limits, "mapRegisters", count);
  m.handles.requireRoom(count + 1);
  const failure = { status: NtStatus.INSUFFICIENT_RESOURCES };
  if (m.faults.allocationFails() || parameters.length > MAX_ELEMENT_BYTES) return failure;

  const elements: CommonBuffer[] = [];
  while (elements.length < count) {
    const buffer = makeCommonBuffer(m, adapter, parameters);
    if (!buffer) {
      for (const made of elements) destroyCommonBuffer(m, adapter, made);
      return failure;
    }
    elements.push(buffer);
  }
  const vector = m.handles.add(VECTOR, (handle) => ({ handle, call: m.here(), elements }));
  edit(adapter.vectors).add(vector);
  return { vector: vector.handle };
}

export function getCommonBufferFromVectorByIndex(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"getCommonBufferFromVectorByIndex">,
): Addresses {
  const vector = vectorOf(m, adapter, request.vector, "use-after-free");
  return addressesOf(elementOf(vector, request.index, "use-after-free"));
}

export function freeCommonBufferFromVector(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"freeCommonBufferFromVector">,
): undefined {
  const vector = vectorOf(m, adapter, request.vector, "common-buffer-freed-twice");
  const buffer = elementOf(vector, request.index, "common-buffer-freed-twice");
  requireIdle(m, buffer);
  edit(vector.elements)[request.index] = { freed: m.here() };
  destroyCommonBuffer(m, adapter, buffer);
}

export function freeCommonBufferVector(
  m: Hal,
  adapter: Adapter,
  request: RequestOf<"freeCommonBufferVector">,
): undefined {
  const vector = vectorOf(m, adapter, request.vector, "common-buffer-freed-twice");
  const remaining = vector.elements.filter((element) => "mapping" in element);
  for (const buffer of remaining) requireIdle(m, buffer);
  for (const buffer of remaining) destroyCommonBuffer(m, adapter, buffer);
  edit(adapter.vectors).delete(vector);
  m.handles.free(vector.handle);
}

function vectorOf(m: Hal, adapter: Adapter, handle: bigint, staleRule: Rule): Vector {
  const vector = m.handles.get(VECTOR, handle, staleRule);
  if (adapter.vectors.has(vector)) return vector;
  throw refuse(
    "mismatched-arguments",
    say`vector ${handle} (${vector.call}) is not from adapter ${adapter.handle}.`,
  );
}

function elementOf({ handle, elements }: Vector, index: number, staleRule: Rule): CommonBuffer {
  const element = elements[index];
  if (!element) {
    throw refuse(
      "invalid-parameter",
      say`index ${index} is outside the ${elements.length} elements of vector ${handle}.
        That is bug check 0x1DC, type 0x03.`,
    );
  }
  if ("mapping" in element) return element;
  throw refuse(
    staleRule,
    say`element ${index} of vector ${handle} was already freed (${element.freed}). That is bug
      check 0x1DC, type 0x04.`,
  );
}
