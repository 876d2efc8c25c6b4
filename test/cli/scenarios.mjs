// Scenarios for the tests of the command line. A loop that never ends is ended by the command.
import { execFileSync } from "node:child_process";
import { writeFileSync, writeSync } from "node:fs";

const writers = (writes) => async (k) => {
  const { cell } = await k.createCell();
  const thread = (value) => async (k) => {
    for (let write = 0; write < writes; write++) await k.writeCell({ cell, value });
  };
  return { cell, threads: { a: thread(1), b: thread(2), c: thread(3) } };
};

/** 1,680 orderings. */
export default async (k) => ({ threads: (await writers(3)(k)).threads });

export const long = async (k) => ({ threads: (await writers(9)(k)).threads });

export const eachLastWriterFails = async (k) => {
  const { cell, threads } = await writers(3)(k);
  const check = async (k) => {
    await k.assertThat({ message: `${(await k.readCell({ cell })).value} wrote last` });
  };
  return { threads, check };
};

export const lostUpdate = async (k) => {
  const { cell } = await k.createCell();
  const add = async (k) => {
    const { value } = await k.readCell({ cell }); // read
    await k.writeCell({ cell, value: value + 1 });
  };
  const check = async (k) => {
    const condition = (await k.readCell({ cell })).value === 3;
    await k.assertThat({ condition, message: process.env.MESSAGE ?? "lost" }); // assert
  };
  return { threads: { [process.env.THREAD ?? "a"]: add, b: add, c: add }, check };
};

/** Only the first process to claim the file misbehaves. The others have a search without end. */
const inOneJob = (misbehave) => {
  let isChosen;
  return async (k) => {
    isChosen ??= claim();
    return { threads: (await writers(9)(k)).threads, check: () => !isChosen || misbehave() };
  };
};

function claim() {
  try {
    writeFileSync(process.env.CLAIM, "", { flag: "wx" });
    return true;
  } catch {
    return false;
  }
}

export const oneJobFails = inOneJob(() => false);
export const oneJobExits = inOneJob(() => process.exit(0));

const waiting = (wait) => async (k) => {
  const { cell } = await k.createCell();
  const flag = { done: false };
  return {
    threads: {
      async waiter(k) {
        await k.readCell({ cell });
        writeSync(2, `pid ${process.pid}\n`);
        await wait(flag);
      },
      async setter(k) {
        await k.writeCell({ cell, value: 1 });
        flag.done = true;
      },
    },
  };
};

export const spins = waiting((flag) => {
  while (!flag.done); // spin
});

export const spinsOnPromises = waiting(async (flag) => {
  while (!flag.done) await null;
});

export const spinsInATimer = waiting(
  (flag) =>
    new Promise(() =>
      setImmediate(() => {
        while (!flag.done);
      }),
    ),
);

/** Its child ends when this process does. */
export const blocks = waiting(() => {
  const script =
    "const p = process.ppid; setInterval(() => process.ppid === p || process.exit(), 50)";
  execFileSync(process.execPath, ["-e", script], { stdio: "ignore", timeout: 100_000 });
});
