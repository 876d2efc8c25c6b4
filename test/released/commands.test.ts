// What commit ccdf209 wrote for its users, given to today's commands. Never change these samples.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { dmad, dmadCommand, root } from "../support/cli.js";
import { recorded } from "./recorded.js";

const folder = join("test", "released");

async function failureOf(args) {
  const { code, stdout, stderr } = await dmad([...args, "--json"]);
  expect({ code, stderr }).toEqual({ code: 1, stderr: "" });
  return JSON.parse(stdout).failure;
}

// `foundWith` has the flags that the token stands for.
test.each(recorded("driver-tokens.jsonl"))(
  "dmad check $command fails again from its token, and gives a token that replays",
  async ({ command, token, failure }) => {
    const check = ["check", ...command.split(" "), "--replay"];
    const migrated = await failureOf([...check, token]);
    expect(migrated).toMatchObject({ ...failure, replay: expect.stringMatching(/^dmad3-/) });
    const { message, replay } = migrated;
    expect(await failureOf([...check, replay])).toMatchObject({ message, replay });
  },
);

test.each(recorded("tokens.jsonl").filter(({ threads, today }) => threads && !today))(
  "$scenario fails again from $token in two processes",
  async ({ file, scenario, token, threads, failure }) => {
    const agents = threads.flatMap((names) => [
      "--agent",
      dmadCommand([
        ...["agent", join(folder, file), "--export", scenario],
        ...names.flatMap((name) => ["--thread", name]),
      ]),
    ]);
    expect(await failureOf(["explore", ...agents, "--replay", token])).toMatchObject(failure);
  },
);

test.each(readdirSync(join(root, folder, "traces")))("the trace %s opens whole", async (name) => {
  const records = recorded(`traces/${name}`);
  const { code, stdout, stderr } = await dmad(["report", join(folder, "traces", name)]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  for (const { sequence } of records.filter(({ kind }) => kind === "EVENT_KIND_CALL"))
    expect(stdout).toContain(`#${sequence} `);
  const { message, replay } = records.at(-1).failure;
  expect(stdout).toContain(`${message}\nReplay: ${replay}`);
});
