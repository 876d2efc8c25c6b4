import { connect } from "dmad";
import { startDaemon } from "dmad/testing";
import { afterAll, beforeAll, onTestFinished } from "vitest";

/** One daemon in another process for a test file, and a machine of its own for each test. */
export function useDaemon() {
  let daemon: Awaited<ReturnType<typeof startDaemon>>;
  beforeAll(async () => {
    daemon = await startDaemon();
  });
  afterAll(() => daemon.stop());
  return {
    get address() {
      return daemon.address;
    },
    async machine(profile = {}, options = {}) {
      const k = await connect({ address: daemon.address, profile, ...options });
      onTestFinished(() => k.close().catch(() => {}));
      return k;
    },
  };
}
