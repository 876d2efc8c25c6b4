// A thunk passes all of its arguments on and gives back the result, whatever their number and types.
// clang makes one for a pointer to a virtual function. On x64 it is a jump, and here it is a call.
import type { Instruction, IrFunction, Type, Value } from "../ir/model.js";

/** More than any member function takes. Those that the caller did not pass are garbage, and unread. */
const PASSED_ON = 24;
const SLOT: Type = { kind: "int", size: 8, alignment: 8, bits: 64 };
const RESULT: Value = { type: SLOT, source: "%<result>" };

/** A thunk as an ordinary function. Any other is given back as it is. */
export function withoutForwarding(definition: IrFunction): IrFunction {
  const forwards = ({ operation }: Instruction): boolean =>
    operation.kind === "call" && operation.forwards;
  if (!definition.variadic || !definition.blocks.some((block) => block.instructions.some(forwards)))
    return definition;
  const rest = Array.from({ length: PASSED_ON }, (_, i) => ({ type: SLOT, source: `%<${i}>` }));
  const rewrite = (instruction: Instruction): Instruction => {
    const { operation } = instruction;
    if (operation.kind === "ret")
      return { ...instruction, operation: { kind: "ret", value: RESULT } };
    if (operation.kind !== "call" || !operation.forwards) return instruction;
    const call = { ...operation, type: SLOT, args: [...operation.args, ...rest] };
    return { ...instruction, operation: call, result: RESULT.source as string };
  };
  return {
    ...definition,
    variadic: false,
    parameters: [...definition.parameters, ...rest],
    blocks: definition.blocks.map(({ label, instructions }) => ({
      label,
      instructions: instructions.map(rewrite),
    })),
  };
}
