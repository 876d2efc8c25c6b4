// The state search leaves out what no thread reads of its answers, and must notice when one does.
import { inspect } from "node:util";
import { explore } from "dmad/testing";
import { expect, test } from "vitest";
import { withoutSampling } from "../support/sampling.js";
import { reportOf, threadsOf } from "./programs.js";

const states = { reduction: "states" };

/** The answer depends on the order of two additions, and is looked at only after a later race. */
const looksLate = (earlier, look) => async (k) => {
  const [sum, flag] = [await k.createCell(), await k.createCell()];
  const own = await k.createCell({ value: earlier });
  async function reader(k) {
    // The first answer of a kind is the one that others are compared with.
    await k.interlockedAdd({ ...own, value: 0 });
    const answer = await k.interlockedAdd({ ...sum, value: 1 });
    await k.writeCell({ ...flag, value: 0 });
    if ((await k.readCell(flag)).value === 1) await look(k, answer);
  }
  async function other(k) {
    await k.interlockedAdd({ ...sum, value: 1 });
    await k.writeCell({ ...flag, value: 1 });
  }
  return { threads: { reader, other } };
};

const LOOKS = {
  "by itself": (bad) => (k, answer) => k.assertThat({ condition: answer.value !== bad }),
  "in a copy": (bad) => (k, answer) =>
    k.assertThat({ condition: structuredClone(answer).value !== bad }),
  "in its text": (bad) => (k, answer) =>
    k.assertThat({ condition: !inspect(answer).includes(`value: ${bad}`) }),
  "in a routine": (bad) => (k, answer) =>
    k.queueDpc({ deferredRoutine: (k) => k.assertThat({ condition: answer.value !== bad }) }),
};

test.each(Object.keys(LOOKS))(
  "each value is tried of a field that is read late, %s",
  async (how) => {
    for (const [earlier, bound] of [[1], [2], [2, 3]]) {
      const rules = [];
      for (const bad of [1, 2, 3]) {
        const options = { ...states, preemptionBound: bound };
        const report = await withoutSampling(() =>
          reportOf(options, looksLate(earlier, LOOKS[how](bad))),
        );
        rules.push(report.failure?.rule);
      }
      expect(rules).toEqual(["assertion-failed", "assertion-failed", undefined]);
    }
  },
);

test("answers that nobody reads keep no states apart", async () => {
  const adders = (look) => async (k) => {
    const { cell } = await k.createCell();
    const threads = threadsOf(3, async (k) => {
      for (let turn = 0; turn < 3; turn++) look(await k.interlockedAdd({ cell, value: turn + 1 }));
    });
    return { threads };
  };
  const ignored = await explore(states, adders(Boolean));
  const read = await explore(
    states,
    adders(({ value }) => value),
  );
  expect([ignored.verdict, read.verdict]).toEqual(["exhausted", "exhausted"]);
  expect(ignored.states).toBeLessThanOrEqual(4 ** 3);
  expect(read.states).toBeGreaterThan(4 * ignored.states);
});
