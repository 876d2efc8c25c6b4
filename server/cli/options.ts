import type {
  ArgumentsCamelCase,
  CommandModule,
  InferredOptionTypes,
  Options,
  PositionalOptions,
} from "yargs";
import { readSwitch, switchVariable } from "../../client/credentials.js";

// Nothing here, and nothing that a command's file imports at its top, may load gRPC or the core.

export class UsageError extends Error {}

interface Definition<Flags extends Record<string, Options>> {
  readonly command: string;
  readonly describe: string;
  readonly positional?: [name: string, options: PositionalOptions];
  readonly flags: Flags;
  readonly examples: [command: string, meaning: string][];
  /** Gives the exit code. */
  run(args: ArgumentsCamelCase<InferredOptionTypes<Flags>>): Promise<number>;
}

export function defineCommand<const Flags extends Record<string, Options>>(
  definition: Definition<Flags>,
): CommandModule {
  const { command, describe, positional, flags, examples, run } = definition;
  return {
    command,
    describe,
    builder(parser) {
      if (positional) parser.positional(...positional);
      for (const [name, options] of Object.entries(flags))
        parser.option(name, completed(name, options));
      parser.fail((message) => suggestFlags(message, Object.keys(flags)));
      // `example` would break a command at its column, where it could not be pasted.
      const lines = examples.map(([line, meaning]) => `  ${line}\n      ${meaning}`);
      return parser.epilog(["Examples:", ...lines].join("\n"));
    },
    async handler(args) {
      process.exitCode = await run(args as Parameters<typeof run>[0]);
    },
  };
}

/** Throws if yargs's complaint is of a flag that begins known ones. Any other is left to main.ts. */
function suggestFlags(complaint: string | null, known: string[]): void {
  const unknown = /^Unknown arguments?: (.*)$/.exec(complaint ?? "")?.[1]?.split(", ") ?? [];
  const given = unknown.filter((name) =>
    process.argv.some((word) => word.split("=")[0] === `--${name}`),
  );
  const meant = known.filter((flag) => given.some((name) => flag.startsWith(name)));
  if (meant.length > 0)
    throw new UsageError(`${complaint}. Did you mean --${meant.join(" or --")}?`);
}

/** yargs takes a flag in this spelling too. */
export function camelCase(flag: string): string {
  return flag.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());
}

/**
 * A flag falls back on its DMAD_ variable, and its last value wins. yargs's own `env` would make
 * one command refuse the variables that are meant for another.
 */
function completed(name: string, options: Options): Options {
  const variable = `DMAD_${name.toUpperCase().replaceAll("-", "_")}`;
  const text = process.env[variable];
  const isSwitch = options.type === "boolean";
  const { coerce = (value: unknown) => value } = options;
  return {
    ...options,
    ...(text && {
      default: text,
      defaultDescription: `from ${variable}`,
    }),
    ...(!isSwitch && { requiresArg: true }),
    coerce(value: unknown) {
      if (isSwitch && text && value === text) return switchVariable(variable);
      if (isSwitch) return writtenSwitch(name, options) ?? value;
      try {
        // yargs reads --no-NAME as false, whatever the option's type.
        if ([value].flat().includes(false)) throw new Error("needs a value.");
        return coerce(options.array ? [value].flat() : [value].flat().at(-1));
      } catch (error) {
        throw new UsageError(
          `--${name}${text === value ? ` (from ${variable})` : ""} ${(error as Error).message}`,
        );
      }
    },
  };
}

/** The value of a last `--name=VALUE`. yargs has read any but `true` as false, so this looks for itself. */
function writtenSwitch(name: string, { alias = [] }: Options): boolean | undefined {
  const names = [name, camelCase(name), alias].flat().join("|");
  const form = new RegExp(`^--?(?:no-)?(?:${names})(?:=(.*)|(\\d+))?$`, "s");
  let value: boolean | undefined;
  for (const word of process.argv.slice(2)) {
    if (word === "--") break;
    const [isIt, afterEquals, digits] = form.exec(word) ?? [];
    const text = afterEquals ?? digits;
    if (isIt) value = text === undefined ? undefined : readSwitch(`--${name}`, text);
  }
  return value;
}

export function wholeNumber(
  least: number,
  most = 2 ** 31 - 1,
): { type: "string"; coerce: (value: unknown) => number } {
  return {
    type: "string",
    coerce(value) {
      const number = /^(\d+|0x[\da-f]+)$/i.test(String(value)) ? Number(value) : Number.NaN;
      if (number >= least && number <= most) return number;
      throw new Error(
        `must be a whole number from ${least} to ${most}, not ${JSON.stringify(value)}.`,
      );
    },
  };
}

export const jsonFlag = { json: { type: "boolean", describe: "Print JSON" } } as const;

export const machineFlag = {
  machine: { type: "string", default: "default", describe: "The machine's name" },
} as const;

export const profileFlag = {
  profile: {
    type: "string",
    describe:
      "A profile file, or one of: default, kmdf, windows7, windows8, desktop, iommu, arm, starved, strict",
  },
} as const;

const group = "Connection:";
export const connectionFlags = {
  address: { type: "string", group, describe: "A running daemon: HOST:PORT, PORT or unix:PATH" },
  "token-file": {
    type: "string",
    group,
    describe: "A file with the bearer token (or set DMAD_TOKEN)",
  },
  tls: { type: "boolean", group, describe: "Use TLS, trusting the system's authorities" },
  "tls-ca": { type: "string", group, describe: "Use TLS, trusting this PEM file" },
  "client-cert": { type: "string", group, describe: "A PEM certificate for mutual TLS" },
  "client-key": { type: "string", group, describe: "Its PEM key" },
} as const;
