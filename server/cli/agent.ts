import { exportFlag } from "./explore.js";
import { connectionFlags, defineCommand } from "./options.js";
import { dialOptions } from "./target.js";

export const agent = defineCommand({
  command: "agent <scenario>",
  describe: "Play threads of a scenario module, as an --agent of dmad explore",
  positional: ["scenario", { type: "string", describe: "The module" }],
  flags: {
    thread: {
      type: "string",
      array: true,
      nargs: 1,
      describe: "A thread to run here. Repeat it. Default: all",
    },
    ...exportFlag,
    ...connectionFlags,
  },
  examples: [
    [
      '$0 explore --agent "npx dmad agent race.mjs --thread a" --agent "npx dmad agent race.mjs --thread b"',
      "One scenario in two processes",
    ],
  ],
  async run(args) {
    const [{ joinExploration }, { loadScenario }, { strayError }] = await Promise.all([
      import("../../client/scenario.js"),
      import("./load-scenario.js"),
      import("./stray-error.js"),
    ]);
    const play = async (): Promise<void> => {
      const scenario = await loadScenario(String(args.scenario), args.export);
      await joinExploration(scenario, { ...dialOptions(args), threads: args.thread?.map(String) });
    };
    await Promise.race([strayError(), play()]);
    return 0;
  },
});
