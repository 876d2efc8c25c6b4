import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (path: string) => fileURLToPath(new URL(path, import.meta.url));

// The limits only end a test that hangs. Nothing is expected to come near them.
const timeouts = { testTimeout: 300_000, hookTimeout: 300_000 };

/** They start many processes, compile large drivers or search at length. `npm run test:slow` has them. */
const SLOW = [
  "access/commands",
  "checks/{checks,examples}",
  "cli/*",
  "docs/{examples,tutorial}",
  "driver/{compiler,edu,incremental,kit}",
  "driver/wdf/{checks,dma-property,edu,messages,objects,pnp,requests}",
  "driver/search/*",
  "driver/stacks/{kmdf,special,wdm}",
  "driver/wdm/{dma,io,kernel-objects,synchronization}",
  "explorer/{check-edits,choices,drivers,oracle,reduction,state-identity}",
  "limits/{limits,memory}",
  "released/commands",
  "report/{hostile-names,long-trace,page-model,trace-command,trace-file}",
  "robustness/{agents,chaos,fuzz}",
].map((name) => `test/${name}.test.ts`);

export default defineConfig({
  resolve: {
    alias: [
      { find: /^dmad$/, replacement: source("client/index.ts") },
      { find: /^dmad\/driver$/, replacement: source("server/checks/driver-entry.ts") },
      { find: /^dmad\/testing$/, replacement: source("server/testing/index.ts") },
    ],
  },
  test: {
    // Most tests wait for other processes, so the default of one worker on two cores wastes half.
    maxWorkers: Math.max(2, availableParallelism() - 1),
    // A worker loads dmad and clang once and keeps them hot, which is most of what a file
    // would cost by itself. So a test must leave no global changed, and these undo what `vi` changes.
    isolate: false,
    restoreMocks: true,
    unstubEnvs: true,
    env: { DMAD_CACHE: source("node_modules/.cache/dmad") },
    projects: [
      {
        extends: true,
        test: {
          name: "unit",
          include: ["test/**/*.test.ts"],
          exclude: ["test/interop/**", ...SLOW],
          ...timeouts,
        },
      },
      { extends: true, test: { name: "slow", include: SLOW, ...timeouts } },
      {
        extends: true,
        test: {
          name: "interop",
          include: ["test/interop/**/*.test.ts"],
          globalSetup: "test/interop/generate-python.ts",
          ...timeouts,
        },
      },
    ],
  },
});
