import { Severity } from "../../gen/dma/v1/common_pb.js";
import { hex } from "../protocol/notation.js";
import type { ModelContext } from "./context.js";
import type { DeviceModel, RegisterRead } from "./model.js";
import { type Register, RegisterMap } from "./register-map.js";

/**
 * A device whose registers are declared. Their values join its `state` under their names, and its own
 * `read` and `write`, if it has them, get only the accesses that reach none.
 */
export interface MappedDeviceModel<State extends object>
  extends Omit<DeviceModel<State>, "state" | "read" | "write">,
    Partial<Pick<DeviceModel<State>, "read" | "write">> {
  readonly registers: Readonly<Record<string, Register<ModelContext<State>>>>;
  /** What it keeps besides its registers. */
  readonly state?: Partial<NoInfer<State>> | undefined;
}

export function withRegisterMap<State extends object>(
  mapped: MappedDeviceModel<State>,
): DeviceModel<State> {
  const { registers, state = {}, ...model } = mapped;
  const map = new RegisterMap(registers);
  for (const [name, { block = 0, offset, width = 4 }] of Object.entries(registers)) {
    if (name in state) throw new TypeError(`${name} is both a register and a part of the state.`);
    if (!(offset + width <= Number(model.registerBlocks?.[block]?.length)))
      throw new TypeError(`The register ${name} does not lie within block ${block}.`);
  }
  return {
    ...model,
    state: { ...map.resetValues(), ...state } as State,
    async read(context, access) {
      const value = await map.read(context.state, context, access);
      if (value !== undefined) return value;
      if (mapped.read) return mapped.read(context, access);
      await warnOfUnknown(context, access, "reads as 0");
      return 0;
    },
    async write(context, access) {
      if (await map.write(context.state, context, access)) return;
      if (mapped.write) return mapped.write(context, access);
      await warnOfUnknown(context, access, "is dropped");
    },
  };
}

function warnOfUnknown(
  context: ModelContext<unknown>,
  { block, offset }: RegisterRead,
  effect: string,
): Promise<void> {
  const message = `the model has no register at ${hex(offset)} of block ${block}, so this ${effect}.`;
  return context.report("unknown-register", message, Severity.WARNING);
}
