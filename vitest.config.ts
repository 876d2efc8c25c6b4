import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (path: string) => fileURLToPath(new URL(path, import.meta.url));

// The limits only end a test that hangs. Nothing is expected to come near them.
const timeouts = { testTimeout: 120_000, hookTimeout: 120_000 };

export default defineConfig({
  resolve: {
    alias: [
      { find: /^dmad$/, replacement: source("client/index.ts") },
      { find: /^dmad\/testing$/, replacement: source("server/harness/index.ts") },
    ],
  },
  test: {
    projects: [
      {
        extends: true,
        test: {
          name: "unit",
          include: ["test/**/*.test.ts"],
          exclude: ["test/interop/**"],
          ...timeouts,
        },
      },
      {
        extends: true,
        test: { name: "interop", include: ["test/interop/**/*.test.ts"], ...timeouts },
      },
    ],
  },
});
