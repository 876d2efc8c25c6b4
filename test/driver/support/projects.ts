// Writes small projects to a folder that lasts for one test.
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { readProject } from "../../../client/driver/project/read-project.js";

const OF_THE_WDK =
  /^(_?(AMD|ARM)64_?|STD_CALL|_KERNEL_MODE|WINNT|_WIN32_WINNT|WINVER|NTDDI_VERSION|DBG|MSC_NOOPT|DEPRECATE_DDK_FUNCTIONS)\b/;

export function write(files: Record<string, string | Buffer>) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), "dmad project ")));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return root;
}

export const bytes = (text: string) => Buffer.from(text, "latin1");
export const xml = (body: string) =>
  `<?xml version="1.0" encoding="utf-8"?>\n<Project>${body}</Project>`;
export const items = (...names: string[]) =>
  `<ItemGroup>${names.map((name) => `<ClCompile Include="${name}"/>`).join("")}</ItemGroup>`;
export const settings = (body: string) =>
  `<ItemDefinitionGroup><ClCompile>${body}</ClCompile></ItemDefinitionGroup>`;
export const configurations = (...names: string[]) =>
  `<ItemGroup>${names.map((name) => `<ProjectConfiguration Include="${name}"/>`).join("")}</ItemGroup>`;
export const define = (name: string, condition = "") =>
  settings(
    `<PreprocessorDefinitions Condition="${condition}">%(PreprocessorDefinitions);${name}</PreprocessorDefinitions>`,
  );

export function read(body: string, files = {}, options = {}) {
  const root = write({ "x.vcxproj": xml(body), "a.c": "", ...files });
  const project = readProject({ project: join(root, "x.vcxproj"), ...options });
  const names = project.sources.map(({ path }) => path.slice(root.length + 1));
  return {
    root,
    project,
    names,
    defines: project.sources[0].defines.filter((define) => !OF_THE_WDK.test(define)),
  };
}

export const properties = (body: string) => `<PropertyGroup>${body}</PropertyGroup>`;
export const options = (line: string) => settings(`<AdditionalOptions>${line}</AdditionalOptions>`);
export const link = (names: string) =>
  `<ItemDefinitionGroup><Link><AdditionalDependencies>${names}</AdditionalDependencies></Link></ItemDefinitionGroup>`;
