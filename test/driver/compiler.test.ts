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

  test("a file of the host that is not in the project cannot be included", async () => {
    const outside = join(scratch, "outside.h");
    writeFileSync(outside, "int x;");
    expect(await errorOf({ "/a.c": `#include "${outside}"` })).toContain("file not found");
  });

  test.each([
    [{}, "There is no C file to compile."],
    [{ "/a.c": "int x = 1;", "/b.c": "int x = 2;" }, "/b.c: error: x is also defined in /a.c"],
    [
      { "/a.c": "__declspec(thread) int x;" },
      "/a.c: error: dmad does not support the thread-local x",
    ],
    [{ "/a.c": "char x[1 << 30];" }, "/a.c: error: x takes the driver's variables past 256 MiB"],
  ])("%j is refused", async (files, message) => {
    expect(await errorOf(files)).toBe(message);
  });
});

describe("the cache", () => {
  const answer = (value: string) =>
    project({ "/a.c": '#include "a.h"\nint f(void) { return A; }', "/a.h": `#define A ${value}` });
  const resultOf = async (...args: Parameters<typeof compile>) =>
    setUp(await compile(...args)).call("f");

  test("a hit loads no compiler, and a damaged entry is compiled again", async () => {
    const first = await compile(answer("1"));
    const loadClang = vi.spyOn(tools, "loadClang");
    const second = await compile(answer("1"));
    expect(await setUp(second).call("f")).toBe(1);
    expect([second.sites, second.symbols]).toEqual([first.sites, first.symbols]);
    expect(loadClang).not.toHaveBeenCalled();

    const entry = join(cache, readdirSync(cache)[0]);
    const damaged = readFileSync(entry);
    damaged[damaged.length >> 1] ^= 1;
    writeFileSync(entry, damaged);
    expect(await resultOf(answer("1"))).toBe(1);
    expect(await resultOf(answer("1"))).toBe(1);
    expect(loadClang).toHaveBeenCalledTimes(1);
  });

  test("a change of a header, a define or dmad's headers is a miss", async () => {
    const system = (value: number) => new Map([["s.h", `#define S ${value}`]]);
    const using = (text: string, define: string) =>
      projectOf(["/a.c"], answer(`${text}\n#include <s.h>`).files, { defines: [define] });
    expect([
      await resultOf(using("D + S", "D=1"), system(10)),
      await resultOf(using("D * S", "D=1"), system(10)),
      await resultOf(using("D * S", "D=2"), system(10)),
      await resultOf(using("D * S", "D=2"), system(20)),
    ]).toEqual([11, 10, 20, 40]);
  });

  test("it keeps 100 entries and leaves other files alone, and need not be writable", async () => {
    for (let i = 0; i < 105; i++)
      writeFileSync(join(cache, `${`${i}`.padStart(64, "0")}.program`), "");
    writeFileSync(join(cache, "notes.txt"), "");
    await compile(answer("1"));
    expect(readdirSync(cache)).toHaveLength(101);
    expect(readdirSync(cache)).toContain("notes.txt");
    vi.stubEnv("DMAD_CACHE", join(cache, "notes.txt", "below"));
    expect(await resultOf(answer("2"))).toBe(2);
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
