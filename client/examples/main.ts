// Runs the four data-moving drivers against a daemon: node dist/client/examples/main.js [PROFILE]
import { connect } from "dmad";
import { commonBufferRingDriver } from "./common-buffer-ring.js";
import { packetDriver } from "./packet.js";
import { scatterGatherDriver } from "./scatter-gather.js";
import { systemDmaDriver } from "./system-dma.js";

for (const driver of [scatterGatherDriver, packetDriver, systemDmaDriver, commonBufferRingDriver]) {
  const k = await connect({ preset: process.argv[2] ?? "default" });
  try {
    await driver(k);
    console.log(`${driver.name}: the bytes came back.`);
  } finally {
    await k.close();
  }
}
