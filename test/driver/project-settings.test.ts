// Each test is a way in which another program could be checked than the one that Visual Studio builds.
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { readProject } from "../../client/driver/project/read-project.js";
import {
  configurations,
  define,
  items,
  options,
  properties,
  read,
  settings,
  write,
  xml,
} from "./support/projects.js";

const A = items("a.c");
const first = (...args: Parameters<typeof read>) => read(...args).project.sources[0];
const macro = (body: string, name: string, given = {}) =>
  first(body + A, {}, given)
    .defines.find((one) => one.startsWith(`${name}=`))
    ?.slice(name.length + 1);
const IMPORTS = ["Default.props", "props", "targets"].map(
  (name) => `<Import Project="$(VCTargetsPath)\\Microsoft.Cpp.${name}"/>`,
);

describe("properties", () => {
  test.each([
    "'$(OS)' == 'Windows_NT'",
    "'$(PlatformShortName)|$(DDKPlatform)|$(PlatformArchitecture)' == 'x64|x64|64'",
    "'$(ConfigurationName)' == 'Debug' and $(IsKernelModeToolset) and '$(IsUserModeToolset)' == ''",
    "$(VisualStudioVersion.Split('.')[0]) >= 16 and '$(MSBuildVersion)' > '16.9.1'",
    "'0x0A00' == '2560' and '1.0' == '1' and 'on' == 'true' and '1.10' != '1.1.0'",
    "$([MSBuild]::VersionLessThan('1.9', '1.15')) and $(Platform.Length) == 3",
    "'$(TargetFileName)' == 'x.sys' and '$(WDKContentRoot)' != ''",
  ])("%s holds", (condition) => {
    vi.stubEnv("OS", "ubuntu");
    expect(read(define("A", condition) + A).defines).toEqual(["A"]);
    expect(read(define("A", `!(${condition})`) + A).defines).toEqual([]);
    vi.unstubAllEnvs();
  });

  test("the toolset's defaults come with its import, after the project's own", () => {
    const own = properties(
      `<TargetVersion Condition="'$(TargetVersion)' == ''">Windows7</TargetVersion>`,
    );
    expect(macro(IMPORTS[0] + own + IMPORTS[1], "NTDDI_VERSION")).toBe("0x6010000");
    expect(macro(IMPORTS[0] + IMPORTS[1] + own, "NTDDI_VERSION")).toBe("0xA00000C");
  });

  test("one of Microsoft's whose value is unknown is named, and can be given", () => {
    const body = define("NEW", "'$(WindowsTargetPlatformVersion)' > '10.0.19041.0'") + A;
    expect(() => read(body)).toThrow(/x\.vcxproj:2.*--property WindowsTargetPlatformVersion=VALUE/);
    const given = { properties: { WindowsTargetPlatformVersion: "10.0.22621.0" } };
    expect(read(body, {}, given).defines).toEqual(["NEW"]);
    expect(() => read(define("A", "Exists('$(DDK_INC_PATH)x.h')") + A)).toThrow("cannot evaluate");
  });

  test("one that nothing sets is empty, and is named if it bears on the compile", () => {
    const body =
      properties("<Mode>$(Board)</Mode><OutDir>$(Elsewhere)</OutDir>") +
      define("B", "'$(Mode)' == 'b'") +
      A;
    expect(read(body).project.notes).toEqual([
      expect.stringMatching(/nothing sets them: \$\(Board\)\./),
    ]);
    const given = read(body, {}, { properties: { Board: "b" } });
    expect([given.defines, given.project.notes]).toEqual([["B"], []]);
  });

  test("a branch after one that may have been taken is in doubt too", () => {
    const choice = `<Choose><When Condition="$([Odd]::F())"/><Otherwise>${define("A=1")}</Otherwise></Choose>`;
    expect(() => read(choice + A)).toThrow("[Odd]::F()");
  });

  test("the files that Microsoft's import are read", () => {
    const body =
      properties("<ForceImportAfterCppProps>more.props</ForceImportAfterCppProps>") +
      IMPORTS.join("") +
      A;
    const files = { "more.props": xml(define("MORE")), "x.vcxproj.user": xml(define("USER")) };
    expect(read(body, files).defines).toEqual(["MORE", "USER"]);
    const own = { "Microsoft.Own.props": xml(define("OWN")) };
    expect(read(`<Import Project="Microsoft.Own.props"/>${A}`, own).defines).toEqual(["OWN"]);
  });
});

describe("configurations", () => {
  const all = configurations("Debug|x64", "Release|x64", "Debug|ARM64", "Debug|Win32");

  test("DBG follows UseDebugLibraries, or else the name", () => {
    const release = { configuration: "Release" };
    const using = (value: boolean) =>
      all + properties(`<UseDebugLibraries>${value}</UseDebugLibraries>`);
    expect([macro(all, "DBG"), macro(using(true), "DBG", release)]).toEqual(["1", "1"]);
    expect([macro(all, "DBG", release), macro(using(false), "DBG")]).toEqual([
      undefined,
      undefined,
    ]);
  });

  test.each([
    ["<_NT_TARGET_VERSION>0xA000006</_NT_TARGET_VERSION>", "0xA000006", "0xA00"],
    ["<_NT_TARGET_VERSION>$(_NT_TARGET_VERSION_WIN8)</_NT_TARGET_VERSION>", "0x6020000", "0x602"],
    ["<TargetVersion>WindowsV6.3</TargetVersion>", "0x6030000", "0x603"],
  ])("%s sets the version", (body, ntddi, windows) => {
    expect(["NTDDI_VERSION", "_WIN32_WINNT"].map((name) => macro(properties(body), name))).toEqual([
      ntddi,
      windows,
    ]);
  });

  test("ARM64 is read on request, or where there is nothing else", () => {
    const body = define("P=$(PlatformShortName)") + A;
    for (const { project, defines } of [
      read(all + body, {}, { platform: "arm64" }),
      read(all + body, {}, { configuration: "Debug|ARM64" }),
      read(configurations("Debug|ARM64") + body),
    ]) {
      expect([project.platform, defines]).toEqual(["arm64", ["P=arm64"]]);
      expect(project.sources[0].defines).toContain("_ARM64_");
      expect(project.sources[0].defines).not.toContain("_AMD64_");
    }
    expect(() => read(configurations("Debug|x64") + A, {}, { platform: "arm64" })).toThrow(
      "no configuration for arm64",
    );
  });

  test("a Win32 project is checked as x64 on request", () => {
    const body =
      configurations("Debug|Win32") + define("_X86_=1;OWN", "'$(Platform)' == 'Win32'") + A;
    const { project, defines } = read(body, {}, { platform: "x64" });
    expect([project.platform, defines]).toEqual(["x64", ["OWN"]]);
    expect(project.notes).toEqual([expect.stringContaining("is checked as x64")]);
  });
});

describe("the compiler's options", () => {
  test("are followed, also from a response file", () => {
    const files = { "more.rsp": '/J\r\n-DB#2 /D "C=x y" /I inc\r\n', "inc/f.h": "" };
    const body = options("/W4 /wd 4100 @more.rsp /FIf.h /MTd /std:c17") + define("A#1") + A;
    const { root, defines, project } = read(body, files);
    expect(defines).toEqual(["A=1", "_CHAR_UNSIGNED", "B=2", "C=x y", "_MT", "_DEBUG"]);
    expect(project.sources[0]).toMatchObject({
      unsignedChar: true,
      standard: "c17",
      forcedIncludes: [join(root, "inc/f.h")],
    });
  });

  test("give C++ its language, standard and wchar_t", () => {
    const cpp = settings(
      "<CompileAs>CompileAsCpp</CompileAs><LanguageStandard>stdcpp17</LanguageStandard>",
    );
    expect(first(cpp + A)).toMatchObject({
      language: "c++",
      standard: "c++17",
      wcharIsTypedef: true,
    });
    expect(first(cpp + options("/Zc:wchar_t") + A).wcharIsTypedef).toBe(false);
  });

  test.each([
    [options("/Qnew"), "has /Qnew, which could change the code"],
    [options("other.c"), "has other.c"],
    [options("@none.rsp"), "response file none.rsp"],
    [
      settings("<DisableLanguageExtensions>true</DisableLanguageExtensions>"),
      "DisableLanguageExtensions of a.c has /Za",
    ],
  ])("%s is refused by name", (body, message) => {
    expect(() => read(body + A)).toThrow(message);
  });

  test("what stands before a precompiled header is that of the source which creates it", () => {
    const body = `${settings("<PrecompiledHeader>Use</PrecompiledHeader><PrecompiledHeaderFile>p.h</PrecompiledHeaderFile>")}
      <ItemGroup><ClCompile Include="a.c"/><ClCompile Include="p.c" PrecompiledHeader="Create"/></ItemGroup>`;
    const files = {
      "a.c": '#define LOST\n#include "P.h"',
      "p.c": '#define KEPT\n#include "p.h"',
      "p.h": "",
    };
    const { sources, files: texts } = read(body, files).project;
    expect(texts.get(sources[0].path)).toMatch(/^ *\n#include "p.h"$/);
    expect(sources[0].forcedIncludes.map((path) => texts.get(path))).toEqual(["#define KEPT\n"]);
  });

  test("another entry point is entered", () => {
    const entry = (name: string) =>
      `<ItemDefinitionGroup><Link><EntryPointSymbol>${name}</EntryPointSymbol></Link></ItemDefinitionGroup>`;
    expect(read(entry("Start") + A).defines).toEqual(["Start=DriverEntry"]);
    expect(read(entry("FxDriverEntry") + A).defines).toEqual([]);
  });
});

describe("items and targets", () => {
  const target = (attributes: string, body: string) => `<Target ${attributes}>${body}</Target>`;
  const adding = (attributes: string) =>
    read(A + target(`Name="T" ${attributes}`, items("b.c")), { "b.c": "" });

  test("an item from another list keeps its metadata", () => {
    const body = `<ItemGroup><More Include="a.c" PreprocessorDefinitions="OWN"/><Stem Include="b.x"/>
      <ClCompile Include="@(More);@(Stem->'%(Filename).c')"/></ItemGroup>`;
    expect(read(body, { "b.c": "" })).toMatchObject({ names: ["a.c", "b.c"], defines: ["OWN"] });
  });

  test("a target adds sources only if it runs before the compile", () => {
    for (const hook of ['BeforeTargets="ClCompile"', 'AfterTargets="PrepareForBuild"'])
      expect(adding(hook).names).toEqual(["a.c", "b.c"]);
    for (const hook of ["", 'AfterTargets="Build"', 'BeforeTargets="ClCompile" Condition="false"'])
      expect(adding(hook).names).toEqual(["a.c"]);
    expect(() => adding('BeforeTargets="Odd"')).toThrow(/when the target at .*x\.vcxproj:2 runs/);
  });

  test("a target changes settings, with the properties of those that it depends on", () => {
    const change = `<ItemGroup><ClCompile Condition="'%(Filename)' == 'a'">
      <PreprocessorDefinitions>%(PreprocessorDefinitions);NOW=$(V)</PreprocessorDefinitions></ClCompile></ItemGroup>`;
    const body = [
      properties("<V>1</V>") + define("THEN=$(V)") + items("a.c", "b.c"),
      target('Name="T" BeforeTargets="ClCompile" DependsOnTargets="U"', change),
      target('Name="U"', properties("<V>2</V>")),
    ].join("");
    const { defines, project } = read(body, { "b.c": "" });
    expect(defines).toEqual(["THEN=1", "NOW=2"]);
    expect(project.sources[1].defines).not.toContain("NOW=2");
  });

  test("a target sees the items so far and may call another, and a task's items are named", () => {
    const body = (condition: string) =>
      A +
      target(
        `Name="T" BeforeTargets="ClCompile" Condition="${condition}"`,
        '<CallTarget Targets="U"/>',
      ) +
      target('Name="U"', items("b.c"));
    expect(read(body("'@(None)' == ''"), { "b.c": "" }).names).toEqual(["a.c", "b.c"]);
    expect(read(body("'@(ClCompile)' == ''")).names).toEqual(["a.c"]);
    const task = `<Generate><Output ItemName="Made" TaskParameter="Files"/></Generate>${items("@(Made)")}`;
    expect(() => read(A + target('Name="T" BeforeTargets="ClCompile"', task))).toThrow(
      "the task Generate adds Made items",
    );
  });

  test("a value from a task matters only if a source uses it", () => {
    const task = `<Exec Command="git describe"><Output PropertyName="V" TaskParameter="ConsoleOutput"/></Exec>
      <ItemGroup><ClCompile><PreprocessorDefinitions>VERSION=$(V);B</PreprocessorDefinitions></ClCompile></ItemGroup>`;
    const body = A + target('Name="T" BeforeTargets="PreBuildEvent"', task);
    expect(read(body, { "a.c": "// VERSION" }).defines).toEqual(["B"]);
    const uses = { "a.c": "int v = VERSION;" };
    expect(() => read(body, uses)).toThrow(/the task Exec at .*-D VERSION=VALUE/);
    expect(read(body, uses, { defines: ["VERSION=3"] }).defines).toEqual(["B", "VERSION=3"]);
  });
});

test("a folder stands for its project, and files beside one are told that it is not read", () => {
  const root = write({ "x.vcxproj": xml(define("A") + A), "a.c": "", "unlisted.c": "" });
  expect(readProject({ sources: [root] }).sources).toMatchObject([
    { defines: expect.arrayContaining(["A"]) },
  ]);
  expect(readProject({ sources: [join(root, "a.c")] }).notes).toEqual([
    expect.stringContaining("without the settings of"),
  ]);
  expect(readProject({ sources: [join(root, "unlisted.c")] }).notes).toEqual([]);
});

test("sources beside another build's settings are told that those are not read", () => {
  const notes = (text: string) =>
    readProject({ sources: [write({ "a.c": "", SOURCES: text })] }).notes;
  expect(notes("C_DEFINES = -DFAST")).toEqual([expect.stringMatching(/SOURCES.* with -D/)]);
  expect(notes("#C_DEFINES = -DFAST")).toEqual([]);
});

test("a project that was converted from a sources file keeps its macros", () => {
  const macros = properties("<SOURCES>a.c x.rc</SOURCES><C_DEFINES>-DFAST /DN=2</C_DEFINES>");
  const rules = '<Import Project="$(VCTargetsPath)\\WDKConversion\\PostToolsetRules.props"/>';
  expect(read(macros + rules)).toMatchObject({ names: ["a.c"], defines: ["FAST", "N=2"] });
  expect(read(macros + A).defines).toEqual([]);
});

test("a property that grows without bound is refused with its line", () => {
  expect(() => read(properties(`<P>x</P>${"<P>$(P)$(P)</P>".repeat(40)}`) + A)).toThrow(
    /x\.vcxproj:2: this property has over/,
  );
});
