import { basename, join } from "node:path";
import { describe, expect, test } from "vitest";
import { readProject } from "../../client/driver/project/read-project.js";
import {
  configurations,
  define,
  items,
  link,
  properties,
  read,
  write,
  xml,
} from "./support/projects.js";

const BOTH = configurations("Debug|x64", "Release|x64");
const driver = (more = "") => xml(BOTH + define("WHO=driver") + items("a.c") + more);
const library = (more = "") =>
  xml(`${BOTH}${properties("<ConfigurationType>StaticLibrary</ConfigurationType>")}
    ${define("WHO=$(ProjectName)-$(Configuration)")}${items("l.c")}${more}`);
const reference = (path: string) => `<ItemGroup><ProjectReference Include="${path}"/></ItemGroup>`;
const HEAD = "\ufeff\r\nMicrosoft Visual Studio Solution File, Format Version 12.00\r\n";
const solution = (paths: string[], mappings = "") =>
  `${HEAD}${paths.map((path, i) => `Project("{8B}") = "p", "${path}", "{${i}}"\r\nEndProject\r\n`).join("")}Global\r\n${mappings}\r\nEndGlobal\r\n`;
const TREE = {
  "sys/d.vcxproj": driver(),
  "sys/a.c": "",
  "lib/l.vcxproj": library(),
  "lib/l.c": "",
};

/** Each source as "file library WHO". */
function linked(files: Record<string, string>, paths = ["sys/d.vcxproj"], options = {}) {
  const root = write({ ...TREE, ...files });
  return readProject({ sources: paths.map((path) => join(root, path)), ...options }).sources.map(
    ({ path, library = "-", defines }) =>
      `${basename(path)} ${library} ${defines.find((one) => one.startsWith("WHO="))?.slice(4)}`,
  );
}
const WITH_LIBRARY = ["a.c - driver", "l.c l.lib l-Debug"];

describe("libraries", () => {
  test("are found by reference, by name, by pragma or as given, and keep their own settings", () => {
    expect(linked({})).toEqual(["a.c - driver"]);
    expect(linked({ "sys/d.vcxproj": driver(reference("..\\LIB\\l.vcxproj")) })).toEqual(
      WITH_LIBRARY,
    );
    const named = link('$(DDK_LIB_PATH)\\x.lib;wdmsec.lib;"$(SolutionDir)out\\L.lib"');
    expect(linked({ "sys/d.vcxproj": driver(named) })).toEqual(WITH_LIBRARY);
    expect(linked({ "sys/a.c": '#pragma comment(lib, "l")' })).toEqual(WITH_LIBRARY);
    expect(linked({}, ["sys", "lib"])).toEqual(WITH_LIBRARY);
  });

  test("bring their own, once each", () => {
    const files = {
      "sys/d.vcxproj": driver(reference("../lib/l.vcxproj") + link("l.lib")),
      "lib/l.vcxproj": library(reference("m.vcxproj")),
      "lib/m.vcxproj": library(reference("l.vcxproj")),
    };
    expect(linked(files)).toEqual([...WITH_LIBRARY, "l.c m.lib m-Debug"]);
  });

  test("two that have one name are told apart by the linker's folders, or refused", () => {
    const copy = {
      "old/l.vcxproj": library(properties("<OutDir>out</OutDir>") + define("WHO=old")),
      "old/l.c": "",
    };
    expect(linked({ ...copy, "sys/d.vcxproj": driver(link("..\\old\\out\\l.lib")) })[1]).toBe(
      "l.c l.lib old",
    );
    expect(() => linked({ ...copy, "sys/d.vcxproj": driver(link("l.lib")) })).toThrow(
      /which both .* build/,
    );
  });

  test("a header that two projects share finds each one's own includes and traces", () => {
    const own = (name: string) => `// begin_wpp config\n// FUNC ${name}(MSG, ...);\n// end_wpp`;
    const root = write({
      ...TREE,
      "shared.h": '#include "own.h"',
      "sys/a.c": '#include "../shared.h"\n#include "a.tmh"',
      "lib/l.c": '#include "../shared.h"\n#include "l.tmh"',
      "sys/own.h": own("OfDriver"),
      "lib/own.h": own("OfLibrary"),
    });
    const { files } = readProject({ sources: [join(root, "sys"), join(root, "lib")] });
    expect(files.get(join(root, "shared.h"))).toBe('#include "own.h"');
    const declared = (path: string) => files.get(join(root, path)).match(/(?<=#undef )Of\w+/g);
    expect([declared("sys/a.tmh"), declared("lib/l.tmh")]).toEqual([["OfDriver"], ["OfLibrary"]]);
  });

  test("a file after a project gets its settings", () => {
    expect(linked({ "more.c": "" }, ["sys/d.vcxproj", "more.c", "sys/a.c"])).toEqual([
      "a.c - driver",
      "more.c - driver",
    ]);
  });
});

describe("a solution", () => {
  const members = ["lib\\l.vcxproj", "app\\app.vcxproj", "sys\\d.vcxproj"];
  const others = {
    "sys/d.vcxproj": driver(link("l.lib")),
    "app/app.vcxproj": xml(
      properties("<ConfigurationType>Application</ConfigurationType>") + items("x.c"),
    ),
  };

  test("gives its one driver, and each project's configuration", () => {
    const mappings = "{0}.Ship|x64.ActiveCfg = Debug|x64\r\n{2}.Ship|x64.ActiveCfg = Release|x64";
    const files = { ...others, "all.sln": solution(members, mappings) };
    expect(linked(files, ["all.sln"], { configuration: "Ship" })).toEqual(WITH_LIBRARY);
    expect(linked(files, ["sys"], { configuration: "Release" })).toEqual(WITH_LIBRARY);
    expect(linked(others, ["sys"], { configuration: "Release" })[1]).toBe("l.c l.lib l-Release");
  });

  test("may be a .slnx", () => {
    const slnx = `<Solution><Folder Name="/f/"><Project Path="sys/d.vcxproj"/></Folder>
      <Project Path="lib/l.vcxproj"><BuildType Solution="Debug|*" Project="Release"/></Project></Solution>`;
    expect(linked({ ...others, "all.slnx": slnx }, ["."])[1]).toBe("l.c l.lib l-Release");
  });

  test("in a sibling folder gives SolutionDir and SolutionName", () => {
    const files = {
      "sys/d.vcxproj": driver('<Import Project="$(SolutionDir)common.props"/>'),
      "build/common.props": xml(define("WHO=$(SolutionName)")),
      "build/card.sln": solution(["..\\sys\\d.vcxproj"]),
      "unrelated.sln": "broken",
    };
    expect(linked(files)).toEqual(["a.c - card"]);
    const two = { ...files, "build/other.sln": files["build/card.sln"], "sys/a.c": "WHO" };
    expect(() => linked(two)).toThrow("which solution is meant");
    expect(linked(two, ["build/other.sln", "sys/d.vcxproj"])).toEqual(["a.c - other"]);
  });

  test.each([
    ["", /all\.sln:1: a solution starts with/],
    [`${HEAD}Project("{8B}") = "p", "sys\\d.vcxproj"\r\nEndProject`, /all\.sln:3: a project is/],
    [
      `${HEAD}Project("{8B}") = "p", "sys\\d.vcxproj", "{1}"\r\nGlobal`,
      /all\.sln:3: .* no EndProject/,
    ],
    [
      solution(["gone.vcxproj"]),
      /all\.sln:3: the solution lists .*gone\.vcxproj, which is not there/,
    ],
    [solution(["lib\\l.vcxproj"]), "no project that builds a kernel-mode driver"],
    [solution(["sys\\d.vcxproj", "sys\\e.vcxproj"]), /several drivers.*d\.vcxproj, .*e\.vcxproj/],
  ])("%j is refused", (text, message) => {
    expect(() => linked({ "all.sln": text, "sys/e.vcxproj": driver() }, ["all.sln"])).toThrow(
      message,
    );
  });
});

test("a reference that leads nowhere has its line", () => {
  expect(() => read(`${items("a.c")}\n${reference("no.vcxproj")}`)).toThrow(
    /x\.vcxproj:3: .* refers to no\.vcxproj/,
  );
});

test("a header that a build has made is found in its output", () => {
  const step = '<ItemGroup><MessageCompile Include="log.mc"/></ItemGroup>';
  const { root, project } = read(step + items("a.c"), {
    "a.c": '#include "log.h"',
    "x64/Debug/log.h": "",
  });
  expect(project.files.get(join(root, "a.c"))).toBe('#include "x64/Debug/log.h"');
});

test("a miniport is told at once, unless the call may not be compiled or is supplied", () => {
  const call = "#include <storport.h>\nint f(void) { return StorPortInitialize(0); }";
  expect(() => read(items("a.c"), { "a.c": call })).toThrow(
    /Storport miniport: .*a\.c:2 calls .* no such port driver/,
  );
  for (const text of [
    `#if X\n${call}\n#endif`,
    `/* ${call} */`,
    `int StorPortInitialize(int a) {}\n${call}`,
  ])
    expect(read(items("a.c"), { "a.c": text }).names).toEqual(["a.c"]);
});
