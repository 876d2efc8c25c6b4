import { printableJson } from "../report/printable.js";
import { connectionFlags, defineCommand, jsonFlag, machineFlag } from "./options.js";
import { dialOptions } from "./target.js";
import { print } from "./terminal.js";

export const status = defineCommand({
  command: "status",
  describe: "Show a machine's profile, who holds what, and who waits",
  flags: { ...machineFlag, ...jsonFlag, ...connectionFlags },
  examples: [
    ["$0 status", "The default machine, and the names of the others"],
    ["$0 status --machine machine-1 --json", "Another machine, for a script"],
  ],
  async run(args) {
    const [{ dial }, { statusText }, { toJson }, { GetStatusResponseSchema }] = await Promise.all([
      import("../../client/daemon.js"),
      import("../report/status-text.js"),
      import("@bufbuild/protobuf"),
      import("../../gen/dma/v1/machines_pb.js"),
    ]);
    const daemon = await dial(dialOptions(args));
    try {
      const state = await daemon.unary(args.machine).getStatus();
      const otherMachines = (await daemon.listMachines()).filter((name) => name !== state.machine);
      const json = (): object =>
        toJson(GetStatusResponseSchema, state, { alwaysEmitImplicit: true }) as object;
      await print(
        `${args.json ? printableJson({ ...json(), otherMachines }) : statusText(state, otherMachines)}\n`,
      );
      return 0;
    } finally {
      daemon.close();
    }
  },
});
