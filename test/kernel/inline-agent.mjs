import { once } from "node:events";
import { joinExploration } from "dmad";
import { scenarios } from "./inline-scenarios.mjs";

// Plays one thread of each exploration that its parent names, so that one process serves them all.
const [address, thread] = process.argv.slice(2);
process.on("message", async ({ machine, name, args }) => {
  const options = { address, machine, name: thread, threads: [thread] };
  await joinExploration(scenarios[name](...args), options);
});
process.send("ready");
await once(process, "disconnect");
