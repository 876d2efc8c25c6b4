// The steps of a build that can make headers. dmad runs none: it takes their output from where a
// build leaves it, and names the step if it is not there.
import { basename, dirname, parse } from "node:path";
import { absolute, sameName } from "./disk.js";
import type { Evaluation } from "./msbuild/evaluation.js";
import type { Item } from "./msbuild/items.js";
import { entriesOf, unknownIn } from "./msbuild/values.js";

export interface BuildStep {
  /** The file and line that ask for it, and what it is. */
  readonly description: string;
  /** The header that it makes, where the project says so. */
  readonly header?: string | undefined;
  readonly folder?: string | undefined;
}

type Get = (metadata: string) => string | undefined;

/** For each type of item: its tool, and the headers that it makes of a file with this base name. */
const TOOLS: Record<string, [string, (get: Get, name: string, output: string) => string[]]> = {
  MessageCompile: [
    "mc",
    (get, name, output) => [
      `${get("HeaderFilePath") ?? output}/${get("GeneratedFilesBaseName") ?? name}.h`,
    ],
  ],
  Wmimofck: [
    "mofcomp and wmimofck",
    (get, name, output) => [get("HeaderOutputFile") ?? `${output}/${name}.h`],
  ],
  Ctrpp: [
    "ctrpp",
    (get, name, output) => [get("HeaderFileNameForProvider") ?? `${output}/${name}.h`],
  ],
  Midl: ["midl", (get, name) => [get("HeaderFileName") ?? `${name}_h.h`]],
  CustomBuild: ["its command", (get) => entriesOf(get("Outputs") ?? "")],
};

function getter({ metadata }: Item): Get {
  return (name) => {
    const value = metadata.get(name.toLowerCase())?.replaceAll('"', "").trim();
    return value && !unknownIn(value) ? value : undefined;
  };
}

export function buildStepsOf(project: Evaluation): BuildStep[] {
  const { folder, file, items } = project;
  const making = (description: string, path: string): BuildStep => {
    const header = absolute(folder, path);
    return { description, header: basename(header), folder: dirname(header) };
  };
  const output = project.property("IntDir");
  const ofItems = Object.entries(TOOLS).flatMap(([type, [tool, headersOf]]) =>
    items.of(type).flatMap((item) => {
      const { name, base } = parse(absolute(folder, item.include));
      return headersOf(getter(item), name, unknownIn(output) ? "." : output).map((header) =>
        making(`the step ${type} at ${item.place}, which runs ${tool} on ${base}`, header),
      );
    }),
  );
  const events = ["PreBuildEvent", "CustomBuildStep"].flatMap((type) => {
    const item = items.define(type, type, file);
    const command = item.metadata.get("command")?.replaceAll("\0", "").trim().split("\n")[0];
    const description = `the ${type} of ${file}, which runs ${command}`;
    if (!command) return [];
    if (type === "PreBuildEvent") return [{ description }];
    return entriesOf(getter(item)("Outputs") ?? "").map((path) => making(description, path));
  });
  const tasks = project.commands.map(({ place, command }) => ({
    description: `the task at ${place}, which runs ${command}`,
  }));
  return [...ofItems, ...events, ...tasks];
}

/** What to tell the user of a header that is nowhere, if a step can have made it. */
export function explainAbsentHeader(steps: readonly BuildStep[], name: string): string | undefined {
  const maker = steps.find(({ header }) => header && sameName(header, name));
  if (maker)
    return `${name} is made by ${maker.description}. dmad runs no build step: build the project once, so that the header is in ${maker.folder}, or give its folder with -I.`;
  const commands = steps.filter(({ header }) => !header);
  const naming = commands.find(({ description }) =>
    description.toLowerCase().includes(name.toLowerCase()),
  );
  const command = naming ?? commands[0];
  return (
    command &&
    `${name} may be made by ${command.description}. dmad runs no build step, so run it first.`
  );
}
