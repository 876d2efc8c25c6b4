// One read of the example driver and its cancel, with the device in a process of its own.
//
//   node edu-agents.mjs device | read | cancel     each joins an exploration
//   node edu-agents.mjs serve ADDRESS MACHINE      plays the device on a machine that runs freely
import { fileURLToPath } from "node:url";
import { connect, joinExploration } from "dmad";
import { compileDriver, edu } from "dmad/driver";

const [role, address, machine] = process.argv.slice(2);

async function plugIn(k) {
  await k.publishHandle({ name: "edu", handle: (await edu(k)).device });
  return { threads: {} };
}

if (role === "serve") {
  await plugIn(await connect({ address, machine }));
} else if (role === "device") {
  await joinExploration(plugIn);
} else {
  const project = fileURLToPath(new URL("../../client/examples/edu/edu.vcxproj", import.meta.url));
  const driver = await compileDriver({ project });
  const scenario = async (k) => {
    const { handle: device } = await k.awaitHandle({ name: "edu" });
    const loaded = await driver.load(k, { device });
    const file = await loaded.open(k);
    return {
      threads: {
        read: (k) => file.read(k, { length: 512 }),
        cancel: (k) => file.cancel(k, { wait: true }),
      },
      check: (k) => loaded.unload(k),
    };
  };
  await joinExploration(scenario, { threads: [role] });
}
