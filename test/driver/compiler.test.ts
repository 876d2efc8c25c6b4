import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeEach, describe, expect, test, vi } from "vitest";
import { CompileError, compile } from "../../client/driver/compiler/index.js";
import * as tools from "../../client/driver/compiler/tools.js";
import { RUNTIME_RULES } from "../../client/driver/runtime/index.js";
import { projectOf, setUp } from "./c-support.js";

const scratch = mkdtempSync(join(tmpdir(), "dmad-compiler-"));
let cache: string;
beforeEach(() => {
  cache = mkdtempSync(join(scratch, "cache-"));
  vi.stubEnv("DMAD_CACHE", cache);
});
afterAll(() => rmSync(scratch, { recursive: true }));

function project(files: Record<string, string>, more = {}) {
  const sources = Object.keys(files).filter((path) => !path.endsWith(".h"));
  return projectOf(sources, new Map(Object.entries(files)), more);
}

async function errorOf(files: Record<string, string>) {
  const error = await compile(project(files)).catch((error) => error);
  expect(error).toBeInstanceOf(CompileError);
  return error.message;
}

describe("projects", () => {
  test("includes, defines and dmad's own headers, under any path", async () => {
    const files = {
      "/usr/src/my drivér/sys/A.C": [
        "#include <ntddk.h>",
        '#include "../inc/one.h"',
        "#include <two.h>",
        "LONG Sum(void) { return ONE + TWO + THREE; }",
        "void Crash(void) { InitializeListHead(Nothing()); }",
        "void Undeclared(void) { NotInAnyHeader(1); }",
      ].join("\n"),
      "/usr/src/my drivér/inc/one.h": "#define ONE 1\nstatic void *Nothing(void) { return 0; }",
      "/other/two.h": "#define TWO 20",
    };
    const program = await compile(project(files, { includes: ["/other"], defines: ["THREE=300"] }));
    const { call, runtime } = setUp(program);
    expect(await call("Sum")).toBe(321);
    await expect(call("Crash")).rejects.toMatchObject({
      rule: "null-pointer",
      frames: [{ function: "Crash", file: "/usr/src/my drivér/sys/A.C", line: 5 }],
    });
    expect(runtime.coverage().functions[0].file).toBe("/usr/src/my drivér/inc/one.h");
    expect(runtime.missing).toEqual(["NotInAnyHeader"]);
    expect(program.warnings).toMatch(
      /^\/usr\/src\/my drivér\/sys\/A.C:6:\d+: warning: .*NotInAnyHeader/,
    );
  });

  test("errors are clang's, for every file, with the user's path and line", async () => {
    const message = await errorOf({
      "/d/a.c": '\n#include "b.h"',
      "/d/b.h": "\n\nint x = y;",
      "/d/c.c": "int f(void) { __try { return 1; } __finally { return 2; } }",
    });
    expect(message).toContain("In file included from /d/a.c:2:");
    expect(message).toContain("/d/b.h:3:9: error: use of undeclared identifier 'y'");
    expect(message).toMatch(/\/d\/c.c:1:\d+: error: jump out of __finally/);
    expect(readdirSync(cache)).toEqual([]);
  });

  test("casts are assigned to, and parameters differ from the prototype's, as in MSVC", async () => {
    const program = await compile(
      project({
        "/d/a.h": "typedef int ROUTINE(void *); ROUTINE Paged; static ROUTINE Local;",
        "/d/a.c": [
          '#include "a.h"',
          "#pragma alloc_text(PAGE, Paged)",
          "int Sum(void) { int a[] = { 1, 20, 300 }; void *p = a; int sum = Local(p);",
          "  /* é */ (char *)p += 4; sum += *((int *)p)++; return sum + *(int *)p; }",
          "static int Local(int *p) { return *p + __FUNCTION__[5]; }",
          "int Paged(int *p) { return *p; }",
        ].join("\n"),
      }),
    );
    const { call, runtime } = setUp(program);
    expect(await call("Sum")).toBe(321);
    await expect(call("Paged", 0)).rejects.toMatchObject({
      frames: [{ function: "Paged", line: 6 }],
    });
    expect(program.functions.find(({ name }) => name === "Paged")?.section).toBe("PAGE");
    expect([runtime.missing, program.warnings]).toEqual([[], ""]);
    expect(await errorOf({ "/a.c": "void f(int a) {}\nvoid f(char *a) {}" })).toContain(
      "/a.c:2:6: error: ",
    );
  });

  test("a library gives only the members that are needed, and those that they need", async () => {
    const whole = project({
      "/main.c":
        "int Used(void); int Own(void) { return 1; } int f(void) { return Own() + Used(); }",
      "/deep.c": "int Deep = 300;",
      "/used.c": "extern int Deep; int Used(void) { return 20 + Deep; }",
      "/unused.c": "void Absent(void); int Own(void) { Absent(); return 0; }",
    });
    const sources = whole.sources.map((each, i) => (i > 0 ? { ...each, library: "a.lib" } : each));
    const { call, runtime } = setUp(await compile({ ...whole, sources }));
    expect([await call("f"), runtime.missing]).toEqual([321, []]);
  });

  test("each platform has MSVC's macros, and no others", async () => {
    const has = (name: string, bit: number) => `#ifdef ${name}\n+ ${bit}\n#endif\n`;
    const names = ["_M_X64", "_M_AMD64", "_M_ARM64", "_WIN64", "__clang__", "__x86_64__"];
    const text = `int f(void) { return 0\n${names.map((name, i) => has(name, 10 ** i)).join("")}; }`;
    const on = async (platform: string) =>
      setUp(await compile({ ...project({ "/a.c": text }), platform })).call("f");
    expect([await on("x64"), await on("arm64")]).toEqual([1011, 1100]);
  });

  test("clang's own headers serve where dmad has none", async () => {
    const text = "#include <float.h>\nint f(void) { return DBL_DIG; }";
    expect(await setUp(await compile(project({ "/a.c": text }), new Map())).call("f")).toBe(15);
  });

  test("an alias is another name for its function", async () => {
    const files = {
      "/a.c": 'int Real(void) { return 4; } int Other(void) __attribute__((alias("Real")));',
      "/b.c": "int Other(void); int f(void) { return Other(); }",
    };
    expect(await setUp(await compile(project(files))).call("f")).toBe(4);
  });

  test("a file of the host that is not in the project cannot be included", async () => {
    const outside = join(scratch, "outside.h");
    writeFileSync(outside, "int x;");
    expect(await errorOf({ "/a.c": `#include "${outside}"` })).toContain("file not found");
  });

  test.each([
    [{}, "There is no C file to compile."],
    [
      { "/a.c": "__declspec(thread) int x;" },
      "/a.c: error: dmad does not support the thread-local x",
    ],
    [
      { "/a.c": "int x = 1, y = 1;", "/b.c": "int x = 2, y = 2;" },
      "/b.c: error: x is also defined in /a.c\n/b.c: error: y is also defined in /a.c",
    ],
    [{ "/a.c": "char x[1 << 30];" }, "/a.c: error: x takes the driver's variables past 256 MiB"],
  ])("%j is refused", async (files, message) => {
    expect(await errorOf(files)).toBe(message);
  });
});

test("the version to install is that of package.json", () => {
  const { optionalDependencies } = JSON.parse(readFileSync("package.json", "utf8"));
  expect(Object.entries(optionalDependencies).map((pair) => pair.join("@"))).toEqual([tools.CLANG]);
});

test("without the compiler's package, the error says what to install", async () => {
  const { transform } = await import("esbuild");
  // A copy in a folder from which no node_modules can be found.
  for (const name of ["tools", "errors"]) {
    const source = readFileSync(`client/driver/compiler/${name}.ts`, "utf8");
    writeFileSync(join(scratch, `${name}.js`), (await transform(source, { loader: "ts" })).code);
  }
  writeFileSync(join(scratch, "package.json"), '{ "type": "module" }');
  const script =
    'import("./tools.js").then((t) => t.loadClang()).catch((e) => console.log(e.message))';
  const output = execFileSync(process.execPath, ["-e", script], { cwd: scratch, encoding: "utf8" });
  expect(output).toContain(`npm install ${tools.CLANG}`);
});

test("the manual explains every rule of the runtime", () => {
  const manual = readFileSync("docs/compiler.md", "utf8");
  expect(RUNTIME_RULES.filter((rule) => !manual.includes(`\`${rule}\``))).toEqual([]);
});
