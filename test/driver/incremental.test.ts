// What is compiled again after an edit, and that sharing work between sources changes no result.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeEach, describe, expect, test, vi } from "vitest";
import * as clang from "../../client/driver/compiler/clang/run.js";
import { compile } from "../../client/driver/compiler/index.js";
import { generateDriver } from "../bench/generated-driver.mjs";
import { projectOf, setUp } from "./c-support.js";

const scratch = mkdtempSync(join(tmpdir(), "dmad-incremental-"));
let cache: string;
let runs: { mock: { calls: Parameters<typeof clang.runClang>[] } };
beforeEach(() => {
  cache = mkdtempSync(join(scratch, "cache-"));
  vi.stubEnv("DMAD_CACHE", cache);
  runs = vi.spyOn(clang, "runClang");
});
afterAll(() => rmSync(scratch, { recursive: true }));

function build(files: Record<string, string>, settings = {}, system = {}) {
  const sources = Object.keys(files).filter((path) => path.endsWith(".c"));
  const project = projectOf(sources, new Map(Object.entries(files)), settings);
  return compile(project, new Map(Object.entries(system)));
}

const resultOf = async (...args: Parameters<typeof build>) => setUp(await build(...args)).call("f");
/** The inputs of each run of clang since this was last asked. */
const compiled = () => runs.mock.calls.splice(0).map(([, inputs]) => inputs.join(" "));
const entries = (kind: string) => readdirSync(cache).filter((name) => name.endsWith(kind));

describe("the cache", () => {
  const two = {
    "/a.c": '#include "a.h"\nint g(void); int f(void) { return A + g(); }',
    "/b.c": "int g(void) { return 10; }",
    "/a.h": '#include "deep.h"',
    "/deep.h": "#define A 1",
  };

  test("only the sources that an edit reaches are compiled", async () => {
    expect([await resultOf(two), compiled()]).toEqual([11, ["/a.c /b.c"]]);
    expect([await resultOf(two), compiled()]).toEqual([11, []]);
    const header = { ...two, "/deep.h": "#define A 2" };
    expect([await resultOf(header), compiled()]).toEqual([12, ["/a.c"]]);
    const source = { ...header, "/b.c": "int g(void) { return 20; }", "/new.c": "int x;" };
    expect([await resultOf(source), compiled()]).toEqual([22, ["/b.c /new.c"]]);
  });

  test.each([
    ["a macro", '#define NAME "v.h"\n#include NAME'],
    ["a continued line", '#include \\\n"v.h"'],
    ["a comment", '# /* a */ include /* b */ "v.h"'],
    ["a system header", "#include <s.h>"],
  ])("a header that is included through %s counts", async (_, lines) => {
    const system = { "s.h": "#include <v.h>" };
    const files = (value: number) => ({
      "/d/a.c": `${lines}\nint f(void) { return V; }`,
      "/d/v.h": `#define V ${value}`,
    });
    for (const value of [1, 2])
      expect(await resultOf(files(value), { includes: ["/d"] }, system)).toBe(value);
  });

  test("a change of a define or of the system's headers is a miss", async () => {
    const files = { "/a.c": "#include <S.H>\nint f(void) { return D * S; }" };
    const using = (d: number, s: number) =>
      resultOf(files, { defines: [`D=${d}`] }, { "s.h": `#define S ${s}` });
    expect([await using(1, 10), await using(2, 10), await using(2, 20)]).toEqual([10, 20, 40]);
  });

  test("a source that compiled is kept when another fails, with its warnings", async () => {
    const files = { "/a.c": "int f(void) { return g(); }", "/b.c": "int x = y;" };
    await expect(build(files)).rejects.toThrow(/^\/b.c:1:9: error.*declares: g, y/s);
    compiled();
    const { warnings } = await build({ ...files, "/b.c": "int x;" });
    expect([warnings, compiled()]).toEqual([
      expect.stringMatching(/^\/a.c:1:22: warning/),
      ["/b.c"],
    ]);
  });

  test("a damaged entry is compiled again", async () => {
    await build(two);
    for (const name of readdirSync(cache)) {
      const damaged = readFileSync(join(cache, name));
      damaged[damaged.length >> 1] ^= 1;
      writeFileSync(join(cache, name), damaged);
    }
    compiled();
    expect([await resultOf(two), await resultOf(two), compiled()]).toEqual([11, 11, ["/a.c /b.c"]]);
  });

  test("it is pruned, leaves other files alone, and need not be writable", async () => {
    for (let i = 0; i < 105; i++)
      writeFileSync(join(cache, `${`${i}`.padStart(64, "0")}.program`), "");
    writeFileSync(join(cache, "notes.txt"), "");
    await build(two);
    expect(["program", "object", "txt"].map((kind) => entries(kind).length)).toEqual([80, 2, 1]);
    vi.stubEnv("DMAD_CACHE", join(cache, "notes.txt", "below"));
    expect(await resultOf(two)).toBe(11);
  });
});

describe("includes that three sources begin with", () => {
  const three = (header: string, last = "int h(void) { return Bump(); }") => ({
    "/d/a.c":
      '/* a\n */\n#include "all.h" // b\n#include "all.h"\nint f(void) { return g() + h(); }',
    "/d/b.c": '#include "all.h"\nint g(void) { Bump(); return 10 * Bump() + __LINE__; }',
    "/d/c.c": `\n#include "all.h"\n${last}`,
    "/d/all.h": `#pragma once\nint g(void), h(void);\nstatic int Own = 100;\nstatic int Bump(void) { return ++Own; }\n${header}`,
  });

  test("are parsed once, and each source keeps its own statics and lines", async () => {
    const program = await build(three(""));
    expect(compiled()).toEqual(["/d/<preamble>", "/d/a.c<rest> /d/b.c<rest> /d/c.c<rest>"]);
    expect(await setUp(program).call("f")).toBe(1020 + 2 + 101);
    expect(program.locations).toContainEqual({ function: "f", file: "/d/a.c", line: 5 });
    const edited = three("", "int h(void) { return 0; }");
    expect([await resultOf(edited), compiled()]).toEqual([1022, ["/d/c.c<rest>"]]);
  });

  test("keep their #pragma pack, and their #pragma alloc_text", async () => {
    const size = "int h(void) { return sizeof(struct { char a; int b; }); }";
    expect(await resultOf(three("#pragma pack(1)", size))).toBe(1022 + 5);
    const { functions } = await build(three("#pragma alloc_text(PAGE, h)"));
    expect(functions.find(({ name }) => name === "h")?.section).toBe("PAGE");
  });

  test("have their warnings and errors at the user's lines", async () => {
    const { warnings } = await build(three("#warning careful"));
    const places = ["/d/a.c:3", "/d/b.c:1", "/d/c.c:2"].map((at) => `In file included from ${at}:`);
    expect(warnings.match(/^In file.*/gm)).toEqual(places);
    const error = await build(three("int x = y;")).catch((error) => error);
    expect(error.message.match(/^In file.*/gm)).toEqual(places.slice(0, 1));
  });

  test("do not stop a repair of one source", async () => {
    const cast = "int h(void) { void *p = 0; (char *)p += 4; return (int)(long long)p; }";
    expect(await resultOf(three("", cast))).toBe(1022 + 4);
  });
});

test("a source's #pragma warning does not reach the next in its batch", async () => {
  const { warnings } = await build({
    "/a.c": '#pragma clang diagnostic ignored "-Wreturn-type"\nint f(void) {}',
    "/b.c": "\nint g(void) {}",
  });
  expect(warnings.match(/^\S+ warning/gm)).toEqual(["/b.c:2:14: warning"]);
});

test("several threads give the program that one gives", () => {
  const folder = join(scratch, "large");
  generateDriver(folder, 16_000, 8);
  const programOn = (cores: number) => {
    const script = `
      import os from "node:os";
      import { createHash } from "node:crypto";
      import { syncBuiltinESMExports } from "node:module";
      Object.assign(os, { availableParallelism: () => ${cores}, freemem: () => 2 ** 34 });
      syncBuiltinESMExports();
      const events = [];
      process.on("worker", (worker) => {
        events.push("started");
        worker.on("error", (error) => events.push(error.message));
      });
      const { compile } = await import("./dist/client/driver/compiler/index.js");
      const { readProject } = await import("./dist/client/driver/project/read-project.js");
      const { wasm, image, sites, locations } = await compile(await readProject({ sources: [process.argv[1]] }));
      const hash = createHash("sha256").update(wasm).update(image).update(JSON.stringify([sites, locations]));
      console.log(JSON.stringify({ events, hash: hash.digest("hex") }));`;
    const env = { ...process.env, DMAD_CACHE: join(cache, `${cores}`) };
    const args = ["--input-type=module", "-e", script, folder];
    return JSON.parse(execFileSync(process.execPath, args, { env, encoding: "utf8" }));
  };
  const alone = programOn(1);
  expect([alone.events, programOn(2)]).toEqual([[], { events: ["started"], hash: alone.hash }]);
});
