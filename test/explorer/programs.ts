import { ExploreError, explore } from "dmad/testing";

export const threadsOf = (count, body) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, index) => [`t${index}`, (k) => body(k, index)]),
  );

export const writers = (threads, writes) => async (k) => {
  const { cell } = await k.createCell();
  return {
    threads: threadsOf(threads, async (k, value) => {
      for (let write = 0; write < writes; write++) await k.writeCell({ cell, value });
    }),
  };
};

/** Needs one preemption to fail. `padding` gives a sampler room to find it with many more. */
export const lostUpdate =
  (padding = 0) =>
  async (k) => {
    const [{ cell }, noise] = [await k.createCell({ name: "counter" }), await k.createCell()];
    return {
      threads: threadsOf(2, async (k) => {
        for (let call = 0; call < padding; call++) await k.readCell(noise);
        const { value } = await k.readCell({ cell });
        await k.writeCell({ cell, value: value + 1 });
        for (let call = 0; call < padding; call++) await k.readCell(noise);
      }),
      check: async (k) =>
        k.assertThat({
          condition: (await k.readCell({ cell })).value === 2,
          message: "an update was lost",
        }),
    };
  };

/** The report, whether or not the search found a failure. */
export function reportOf(options, scenario) {
  return explore(options, scenario).catch((error) => {
    if (error instanceof ExploreError) return error.report;
    throw error;
  });
}

export const failureOf = async (options, scenario) => (await reportOf(options, scenario)).failure;
