// Replay tokens that releases gave out, with the scenarios that they were made from and the failure
// that each had: version 1 from commit 6c026b0, and version 2 from ccdf209. Never change a recorded
// token or a scenario's calls. These tests use only the public entry points.
import { ExploreError, explore } from "dmad/testing";
import { expect, test } from "vitest";
import { recorded } from "./recorded.js";

const tokens = recorded("tokens.jsonl");

async function replay({ file, scenario, token }, options = {}) {
  const scenarios = await import(new URL(file, import.meta.url).href);
  return explore({ ...options, replay: token }, scenarios[scenario]).catch((error) => {
    if (error instanceof ExploreError) return error.report;
    throw error;
  });
}

test.each(tokens.filter(({ today }) => !today))(
  "$scenario fails again from $token, and gives a token that replays",
  async (record) => {
    const { failure } = await replay(record);
    expect(failure).toMatchObject({ ...record.failure, replay: expect.stringMatching(/^dmad3-/) });
    const again = await replay({ ...record, token: failure.replay });
    expect(again.schedules).toBe(1);
    expect(again.failure).toMatchObject({ message: failure.message, replay: failure.replay });
  },
);

// The kernel that these were made under was wrong, and the migration does not bring it back.
test.each(tokens.filter(({ today }) => today))(
  "$scenario gives $today from $token, because $because",
  async (record) => {
    const { verdict, failure } = await replay(record);
    expect(failure?.rule ?? verdict).toBe(record.today);
  },
);

test("a token that no longer fits is not taken for a pass when the search is cut short", async () => {
  const mended = { ...tokens[1], file: "cancel/correct.mjs", scenario: "default" };
  expect((await replay(mended, { maxSchedules: 2 })).failure.kind).toBe("replay-mismatch");
});
