import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { describe, expect, test } from "vitest";
import { LIMIT_NAMES, LIMITS, limitFlag } from "../../server/base/limits.js";
import { dmad, main, root, scratch, start } from "../support/cli.js";
import { agentOn, clientOf, serveApart } from "../support/serve.js";

const COMMANDS = ["check", "serve", "race", "explore", "agent", "status", "trace", "report"];

test("--version prints the package's", async () => {
  const { version } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  expect(await dmad(["--version"])).toMatchObject({ code: 0, stdout: `${version}\n` });
});

test.for(COMMANDS)("the help of %s has examples", async (command) => {
  const { code, stdout } = await dmad([command, "--help"]);
  expect(code).toBe(0);
  expect(stdout).toMatch(new RegExp(`Examples:\\s+dmad .*${command}`));
});

test.for([["--help"], ["serve", "--help"]])(
  "help loads neither gRPC nor the core: %s",
  async (args) => {
    const [list, hooks, register] = ["loaded.txt", "hooks.mjs", "register.mjs"].map(scratch);
    writeFileSync(
      hooks,
      `import { appendFileSync } from "node:fs";
     export function load(url, context, next) {
       appendFileSync(${JSON.stringify(list)}, url + "\\n");
       return next(url, context);
     }`,
    );
    writeFileSync(
      register,
      `import { register } from "node:module"; register("${pathToFileURL(hooks)}");`,
    );
    const node = ["--import", pathToFileURL(register).href, main, ...args];
    expect((await start(process.execPath, node).finished).code).toBe(0);
    const loaded = readFileSync(list, "utf8").split("\n");
    expect(loaded).toContainEqual(expect.stringContaining("server/cli/serve.js"));
    const heavy =
      /@grpc|@bufbuild|\/pino\/|dist\/(gen|server\/(hal|hardware|kernel|machine|schedule|explorer|testing))\//;
    expect(loaded.filter((url) => heavy.test(url))).toEqual([]);
  },
);

test("completion offers commands and a command's flags", async () => {
  const env = { SHELL: "bash", ZSH_NAME: "" };
  const offers = async (...words) =>
    (await dmad(["--get-yargs-completions", "dmad", ...words], { env })).stdout.split("\n");
  expect((await dmad(["completion"], { env })).stdout).toMatch(/\$\(dmad --get-yargs-completions/);
  expect(await offers("")).toEqual(expect.arrayContaining(COMMANDS));
  expect(await offers("serve", "--")).toEqual(expect.arrayContaining(["--listen", "--max-agents"]));
});

describe("a DMAD_ variable", () => {
  test("stands for its flag, which wins, and is ignored by other commands", async () => {
    const env = { DMAD_MAX_MACHINES: "1", DMAD_PROFILE: "kmdf", DMAD_ROUNDS: "nonsense" };
    const { address } = await serveApart(["--profile", "starved"], env);
    await expect((await clientOf(address)).createMachine()).rejects.toThrow("limit of 1 machines");
    const { stdout } = await dmad(["status"], {
      env: { ...env, DMAD_ADDRESS: address, DMAD_JSON: "Yes" },
    });
    expect(JSON.parse(stdout).profile).toMatchObject({
      mapRegisters: 16,
      dialect: "DIALECT_DOCUMENTED",
    });
  });

  test("shows in the help by name only, even if it is wrong", async () => {
    const env = { DMAD_TOKEN: "s3cret", DMAD_STALL_MS: "soon", DMAD_INSECURE: "nope" };
    const { code, stdout } = await dmad(["serve", "--help"], { env });
    expect(code).toBe(0);
    expect(stdout).toContain("from DMAD_STALL_MS");
    expect(stdout).not.toContain("s3cret");
  });
});

test.for([
  [[], {}, "Name a command"],
  [["serv"], {}, "Did you mean serve?"],
  [["serve", "--lisen", "0"], {}, "Unknown argument: lisen"],
  [["serve", "--stall", "1"], {}, "Did you mean --stall-ms?"],
  [["serve", "--max-agents", "0"], {}, "--max-agents must be a whole number from 1"],
  [["serve", "--listen", "nowhere"], {}, "is not an address"],
  [["serve", "--no-profile"], {}, "--profile needs a value"],
  [["serve", "--token-file", ""], {}, "--token-file needs a file"],
  [["serve", "--client-ca", ""], {}, "--client-ca needs a file"],
  [["serve"], { DMAD_STALL_MS: "soon" }, "--stall-ms (from DMAD_STALL_MS) must be a whole number"],
  [["serve"], { DMAD_INSECURE: "nope" }, "DMAD_INSECURE"],
  [["serve"], { DMAD_LOG_LEVEL: "loud" }, "log-level"],
  [["serve"], { DMAD_TOKEN: " " }, "one word of printable ASCII"],
])("%j with %j is a usage error", async ([args, env, text]) => {
  const { code, stdout, stderr } = await dmad(args, {
    env: { DMAD_LISTEN: "127.0.0.1:0", ...env },
  });
  expect(stderr).toContain(text);
  expect(stderr).toMatch(/^dmad: .*\n$/);
  expect({ code, stdout }).toEqual({ code: 2, stdout: "" });
});

describe.skipIf(process.platform === "win32")("the log", () => {
  async function logOf(level, signal) {
    const { address, child, finished } = await serveApart(["--log-level", level]);
    await (await agentOn({ address, name: "a\u001b[31m\u009b\n" })).close();
    child.kill(signal);
    const { code, stdout, stderr } = await finished;
    expect({ code, stdout }).toEqual({ code: 0, stdout: `${JSON.stringify({ address })}\n` });
    expect(stderr).toMatch(/^[\n -~]*$/);
    const records = stderr
      .split("\n")
      .filter(Boolean)
      .map((line) => JSON.parse(line));
    return records.map(({ level, msg }) => `${level} ${msg}`);
  }

  test("is JSON lines on standard error, complete when a signal has stopped the daemon", async () => {
    expect(await logOf("debug", "SIGTERM")).toEqual([
      "info listening",
      "debug agent attached",
      "debug agent left",
      "info stopped",
    ]);
  });

  test("leaves out what is below its level", async () => {
    expect(await logOf("info", "SIGINT")).toEqual(["info listening", "info stopped"]);
    expect(await logOf("silent", "SIGHUP")).toEqual([]);
  });
});

test("docs/operations.md has every limit with its default", () => {
  const page = readFileSync(join(root, "docs", "operations.md"), "utf8").replace(/ +/g, " ");
  for (const name of LIMIT_NAMES)
    expect(page).toContain(
      `| \`--${limitFlag(name)}\` | ${LIMITS[name].default.toLocaleString("en")} |`,
    );
});
