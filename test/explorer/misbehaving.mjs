import { writeSync } from "node:fs";

export const dies = () => ({ threads: { main: () => process.exit(3) } });

export const spins = () => ({
  threads: {
    main() {
      writeSync(2, `pid ${process.pid}\n`);
      // Deaf to everything but a kill, and bounded in case the test fails.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 180_000);
    },
  },
});

async function busy(k) {
  for (let call = 0; call < 14; call++) await k.createCell();
}

export const failsOften = () => ({ threads: { a: busy, b: busy }, check: (k) => k.assertThat({}) });
