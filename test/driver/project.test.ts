import { symlinkSync } from "node:fs";
import { basename, join } from "node:path";
import { describe, expect, test } from "vitest";
import { compile } from "../../client/driver/compiler/index.js";
import { readProject } from "../../client/driver/project/read-project.js";
import { setUp } from "./c-support.js";
import {
  bytes,
  configurations,
  define,
  items,
  options,
  read,
  settings,
  write,
  xml,
} from "./support/projects.js";

function textOf(content: string | Buffer, codePage?: number) {
  const path = join(write({ "a.c": content }), "a.c");
  return readProject({ sources: [path], codePage }).files.get(path);
}

describe("encodings", () => {
  const clean = '// Müller\nchar *a = "café\\n";\n';
  const crlf = clean.replaceAll("\n", "\r\n");
  const saved = {
    "a byte-order mark": Buffer.from(`\ufeff${crlf}`),
    "UTF-16": Buffer.from(`\ufeff${crlf}`, "utf16le"),
    "big-endian UTF-16": Buffer.from(`\ufeff${crlf}`, "utf16le").swap16(),
    "Ctrl-Z": Buffer.concat([Buffer.from(crlf), bytes("\x1a\0\xff")]),
    "bare CR": clean.replaceAll("\n", "\r"),
  };
  test.each(Object.entries(saved))("%s", (_, content) => {
    expect(textOf(content)).toBe(clean);
  });

  test("a code page is given by the user or the project, and a mark wins over it", () => {
    expect(textOf(bytes(crlf), 1252)).toBe(clean);
    expect(textOf(saved["a byte-order mark"], 936)).toBe(clean);
    expect(textOf(bytes("// \xd6\xd0\xd5\\\r\nint a;"), 936)).toBe("// 中誠\nint a;");
    expect(textOf(bytes("// \xb1 \x95\\\r\nint a;"), 932)).toBe("// ｱ 表\nint a;");
    const text = (line: string, content: Buffer, codePage?: number) => [
      ...read(
        options(line) + items("a.c"),
        { "a.c": content },
        { codePage },
      ).project.files.values(),
    ];
    expect(text("/source-charset:.1252", bytes(crlf))).toEqual([clean]);
    expect(text("/utf-8", Buffer.from(crlf), 936)).toEqual([clean]);
    expect(() => textOf("", 1)).toThrow("The code page 1 is not one of");
  });

  test("without one, comments may be in any, and a line that depends on it is named", () => {
    const comments = '// \xd6\xd0\n/* caf\xe9 " */\n#pragma region \xd6\xd0\nint a;';
    expect(textOf(bytes(comments))).toMatch(/^(.*\n){3}int a;$/);
    expect(() => textOf(bytes("\n// caf\xe9\\\nint a;"))).toThrow(
      /a\.c:2: .*backslash.*--code-page/,
    );
    expect(() => textOf(bytes('\nchar *a = "// caf\xe9";'))).toThrow(/a\.c:2: .*--code-page/);
  });

  test("what is not text is refused", () => {
    expect(() => textOf(bytes("MZ\x90\0\x03"))).toThrow("is not text");
    expect(() => textOf(Buffer.from(crlf, "utf16le"))).toThrow("UTF-16 without a byte-order mark");
    expect(textOf(Buffer.from(crlf, "utf16le"), 1200)).toBe(clean);
  });
});

describe("sources", () => {
  test("a folder gives its C files, less those that another includes", () => {
    const root = write({ "b.c": '#include "part.c"', "A.C": "", "part.c": "", "test/c.c": "" });
    const { sources } = readProject({ sources: [root, join(root, "B.C")] });
    expect(sources.map(({ path }) => basename(path))).toEqual(["A.C", "b.c"]);
  });

  test("includes are found as Microsoft's compiler finds them, and only they are read", () => {
    const root = write({
      "src/a.c": '#include "..\\My Inc\\B.H" // b\n# include <NTDDK.H>\n#include "none.h"\n',
      "my inc/b.h": '#include "beside.h"\n#include <Far.h>\n#define H "named.h"\n#include H\n',
      "my inc/named.h": "",
      "src/beside.h": '#include "beside.h"\n#include "binary.h"',
      "src/binary.h": "abc\0",
      "src/unused.h": "",
      "far/far.h": "",
    });
    const { files } = readProject({ sources: [`${root}\\SRC`], includes: [join(root, "far")] });
    expect(Object.fromEntries([...files].map(([path, text]) => [basename(path), text]))).toEqual({
      "a.c": '#include "../my inc/b.h" // b\n# include <ntddk.h>\n#include "none.h"\n',
      "b.h":
        '#include "../src/beside.h"\n#include "../far/far.h"\n#define H "named.h"\n#include H\n',
      "beside.h": '#include "beside.h"\n#include "binary.h"',
      "binary.h": expect.stringMatching(/^#error .*is not text/),
      "far.h": "",
      "named.h": "",
    });
  });

  test("dmad's headers come before those of a WDK among the include folders", () => {
    const source = "#include <wdm.h>\n#include <extra.h>";
    const root = write({ "a.c": source, "km/wdm.h": "", "km/extra.h": "" });
    const { files, sources } = readProject({ sources: [root], includes: [join(root, "km")] });
    expect(files.get(join(root, "a.c"))).toBe('#include <wdm.h>\n#include "km/extra.h"');
    expect(sources[0].includes).toEqual([]);
  });

  test("bad input names its cause", () => {
    const root = write({ "a.c": "", "empty/a.h": "" });
    const source = (name: string) => ({ sources: [join(root, name)] });
    const cases = [
      [{}, "Give a project or sources"],
      [{ project: join(root, "a.c") }, "is not a .vcxproj or a solution"],
      [{ ...source("a.c"), platform: "x86" }, "must be x64 or arm64"],
      [{ sources: "a.c" }, "sources must be a list"],
      [source("none.c"), "no such file or folder"],
      [source("empty"), "has no C files"],
      [source("empty/a.h"), "is not a C or C++ file"],
      [{ ...source("a.c"), includes: ["nowhere"] }, "no include folder nowhere"],
      [{ ...source("a.c"), defines: ["A B"] }, "is not NAME or NAME=VALUE"],
      [{ project: join(root, "none.vcxproj") }, "no such file"],
    ];
    for (const [options, message] of cases) expect(() => readProject(options)).toThrow(message);
  });
});

describe("a .vcxproj", () => {
  test("is read for a debug configuration for x64, or the one asked for", () => {
    const body = [
      configurations("Debug|Win32", "Release|x64", "Win7 Debug|x64", "Win10 Debug|x64"),
      define("C=$(Configuration)/$(platform)"),
      items("a.c"),
    ].join("");
    expect(read(body).defines).toEqual(["C=Win10 Debug/x64"]);
    expect(read(body, {}, { configuration: "release" }).defines).toEqual(["C=Release/x64"]);
    expect(read(body, {}, { defines: ["C=1"] }).defines).toEqual(["C=1"]);
    expect(() => read(body, {}, { configuration: "Debug" })).toThrow("no configuration Debug|x64");
  });

  test.each([
    ["'$(Configuration)|$(Platform)'=='debug|X64'", true],
    ["$(Unset) != ''", false],
    ["true or false and false", true],
    ["!(true or false) or Exists('none')", false],
    ["Exists('$(ProjectDir)A.C') And 0x10 &gt;= 16", true],
    ["'$(Configuration.Replace('bug', 'x'))' == 'Dex'", true],
    ["$(Platform.EndsWith('86'))", false],
    ["$([Odd]::Function()) and false", false],
  ])("the condition %s is %s", (condition, expected) => {
    expect(read(define("A", condition) + items("a.c")).defines).toEqual(expected ? ["A"] : []);
  });

  test("imports the user's files, and groups of items see the final properties", () => {
    const { root, project, defines } = read(
      `<Import Project="$(VCTargetsPath)\\Microsoft.Cpp.Default.props"/>
       ${define("V=$(V)%3B")}
       <ImportGroup><Import Project="Props\\Common.props"/></ImportGroup>
       <Choose>
         <When Condition="'$(V)' == ''"><PropertyGroup><V>no</V></PropertyGroup></When>
         <Otherwise><PropertyGroup><V>$(V)3</V></PropertyGroup></Otherwise>
       </Choose>
       ${items("a.c")}`,
      {
        "Directory.Build.props": xml("<PropertyGroup><V>1</V></PropertyGroup>"),
        "props/common.props": Buffer.from(
          `\ufeff${xml(`<Import Project="common.props"/><PropertyGroup><V>$(V)2</V></PropertyGroup>
          ${settings(`<AdditionalIncludeDirectories>$(DDK_INC_PATH);$(MSBuildThisFileDirectory)</AdditionalIncludeDirectories>
          <AdditionalOptions>/W4 /D B="x y" -DGONE /UGONE</AdditionalOptions>`)}`)}`,
          "utf16le",
        ),
      },
    );
    expect(defines).toEqual(["V=123;", "B=x y"]);
    expect(project.sources[0].includes).toEqual([join(root, "props")]);
  });

  test("has wildcards, exclusions and lists of items", () => {
    const files = ["s/b.c", "s/t/C.C", "s/old.c", "s/gone.c", "s/off.cpp", "d.c"];
    const root = write({
      ...Object.fromEntries(files.map((name) => [name, ""])),
      "x.vcxproj": xml(`<ItemGroup>
        <More Include="D.C"/>
        <ClCompile Include="S\\**\\*.c*;@(More)" Exclude="s\\old.c;@(ClCompile)"/>
        <ClCompile Remove="s/gone.c"/>
        <ClCompile Update="s\\*.cpp"><ExcludedFromBuild Condition="$(Platform)==x64">true</ExcludedFromBuild></ClCompile>
      </ItemGroup>`),
    });
    symlinkSync(join(root, "s"), join(root, "s/t/loop"));
    expect(
      readProject({ project: join(root, "x.vcxproj") }).sources.map(({ path }) => path),
    ).toEqual(["s/b.c", "s/t/C.C", "d.c"].map((name) => join(root, name)));
  });

  test("a header beside the project is found from a source elsewhere", () => {
    const files = { "s/b.c": '#include "precomp.h"', "precomp.h": "" };
    const { root, project } = read(items("s/b.c"), files);
    expect(project.files.get(join(root, "s/b.c"))).toBe('#include "../precomp.h"');
  });

  test("what cannot be evaluated is an error only where it matters", () => {
    const odd = "<PropertyGroup><Odd>$([System.DateTime]::Now)</Odd></PropertyGroup>";
    expect(read(odd + items("a.c")).names).toEqual(["a.c"]);
    expect(() => read(odd + define("A=$(Odd)") + items("a.c"), { "a.c": "A" })).toThrow(
      "[System.DateTime]::Now",
    );
    expect(() => read(define("A", "'a' = 'b'") + items("a.c"))).toThrow(`condition "'a' = 'b'"`);
  });

  test.each([
    ["\n<ItemGroup>\n</Item>", /x\.vcxproj:\d: this is not valid XML/],
    ['<ItemGroup><ClCompile Include="a.c" Include="b.c" /></ItemGroup>', "Include redefined"],
    [items("none.c"), "lists none.c, but there is no file"],
    [settings("<StructMemberAlignment>1Byte</StructMemberAlignment>") + items("a.c"), "/Zp"],
    ['<Import Project="none.props"/>', "the import none.props is not at"],
    [configurations("Debug|Win32") + items("a.c"), "as x64, give --platform x64"],
    ["", "compiles nothing"],
  ])("refuses %j", (body, message) => {
    expect(() => read(body)).toThrow(message);
  });
});

test("a .cpp file that its project compiles as C is C", async () => {
  const body = settings("<CompileAs>CompileAsC</CompileAs>") + items("b.cpp");
  const { project } = read(body, { "b.cpp": "int Run(void) { int class = 7; return class; }" });
  const files = new Map([["/src/b.cpp", project.files.get(project.sources[0].path)]]);
  const program = await compile({
    ...project,
    sources: [{ ...project.sources[0], path: "/src/b.cpp" }],
    files,
  });
  expect(await setUp(program).call("Run")).toBe(7);
});

test("a project with settings for each file and with WPP compiles and traces", async () => {
  const { project, root } = read(
    `${define("WHO=1")}
     ${settings("<WppTraceFunction>Events(LEVEL,FLAGS,MSG,...);Twice((MSG,...))</WppTraceFunction>")}
     <ItemGroup>
       <ClCompile Include="a.c"/>
       <ClCompile Include="sub dir\\b.c">
         <PreprocessorDefinitions>WHO=2</PreprocessorDefinitions>
         <ForcedIncludeFiles>Trace.h</ForcedIncludeFiles>
         <AdditionalIncludeDirectories>.</AdditionalIncludeDirectories>
       </ClCompile>
     </ItemGroup>`,
    {
      "trace.h": `#include <ntddk.h>
        #define WPP_CONTROL_GUIDS WPP_DEFINE_CONTROL_GUID(G, (0,0,0,0,0), WPP_DEFINE_BIT(INIT))
        #define WPP_LEVEL_FLAGS_ENABLED(l, f) (WPP_LEVEL_ENABLED(f) && WPP_CONTROL(WPP_BIT_##f).Level >= l)
        // begin_wpp config
        // FUNC Check{FLAG=INIT}(STATUS, MSG, ...);
        // USEPREFIX(Check, "%!STDPREFIX!%d; ", WHO);
        // USESUFFIX(Check, " (%!STATUS!)", failure);
        // end_wpp
        #define WPP_FLAG_STATUS_PRE(f, s) { NTSTATUS failure = (s); if (!NT_SUCCESS(failure)) {
        #define WPP_FLAG_STATUS_POST(f, s) ; return; } }`,
      "a.tmh": "#error a build left this",
      "a.c": `#include "trace.h"
        #include "A.tmh"
        void Other(void);
        void Run(void) {
          WPP_INIT_TRACING(NULL, NULL);
          Events(TRACE_LEVEL_VERBOSE, INIT, "who %d", WHO);
          Twice(("plain"));
          DoTraceMessage(NOT_A_NAME, "%d %d", 3, 4);
          Other();
          WPP_CLEANUP(NULL);
        }`,
      "sub dir/b.c": `#include "b.tmh"
        void Other(void) {
          Check(STATUS_SUCCESS, "fine");
          Check(STATUS_CANCELLED, "step %d", 5);
          Twice(("not reached"));
        }`,
    },
  );
  // Without the temporary folder's name, so that a later run finds the program in the cache.
  const moved = (path: string) => path.replace(root, "/src");
  const program = await compile({
    ...project,
    sources: project.sources.map((source) => ({
      ...source,
      path: moved(source.path),
      includes: source.includes.map(moved),
      forcedIncludes: source.forcedIncludes.map(moved),
    })),
    files: new Map([...project.files].map(([path, text]) => [moved(path), text])),
  });
  const traces: unknown[][] = [];
  const DmadTrace = (t, format: number, ...values: unknown[]) =>
    void traces.push([t.location.file, t.location.line, t.string(format), ...values]);
  await setUp(program, { functions: { DmadTrace } }).call("Run");
  expect(program.warnings).toBe("");
  expect(traces).toEqual([
    ["/src/a.c", 6, "who %d", 1],
    ["/src/a.c", 7, "plain"],
    ["/src/a.c", 8, "%d %d", 3, 4],
    ["/src/sub dir/b.c", 4, "%d; step %d (%!STATUS!)", 2, 5, 0xc0000120],
  ]);
});
