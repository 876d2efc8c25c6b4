import { describe, expect, test } from "vitest";
import { compile } from "../../client/driver/compiler/index.js";
import { readableName } from "../../client/driver/compiler/names.js";
import { compileFixture, lineOf, POOL, projectOf, setUp } from "./c-support.js";

const program = await compileFixture("classes.cpp");
const u32 = (value: number) => value >>> 0;

async function logOf(name: string) {
  const { call, log, thread } = setUp(program);
  await call(name);
  thread().checkLeaks(POOL.kind);
  return log;
}

describe("C++", () => {
  test("virtual calls, several bases, and destructors through a base", async () => {
    expect(await logOf("Virtuals")).toEqual([[2], [700, 2n ** 40n + 6n], [20], [u32(-2)], [6]]);
  });

  test("new[] and delete[] construct and destroy each element", async () => {
    expect(await logOf("Arrays")).toEqual([[9], [9], [u32(-9)], [u32(-9)]]);
  });

  test("a new that finds no pool runs no constructor", async () => {
    const { call, log } = setUp(program);
    expect([await call("NoPool"), log]).toEqual([1, []]);
  });

  test("pointers to members", async () => {
    expect((await logOf("MemberPointers"))[1]).toEqual([700, 2n ** 40n + 6n, 77, 2, 1]);
  });

  test("templates and lambdas", async () => {
    const { call, thread } = setUp(program);
    const target = thread().allocate(4, POOL);
    thread().setU32(target, 10);
    expect(await call("Lambdas", target)).toBe(74);
  });

  test("a static local is initialised once", async () => {
    expect(await setUp(program, { functions: { Wait: () => 10 } }).call("Statics")).toBe(21);
  });

  test("__try in a member function", async () => {
    const seen: unknown[] = [];
    const { call } = setUp(program, { functions: { Log: (t) => void seen.push(t.location) } });
    expect(await call("Exceptions")).toBe(1);
    expect(seen).toMatchObject([
      { function: "Guarded::Run", line: lineOf("classes.cpp", "finally") },
    ]);
  });

  test("what only MSVC accepts", async () => {
    expect(await setUp(program).call("Lenient", 0x101)).toBe(1 + 65 + 5);
  });
});

describe("names are as the source has them", () => {
  test("in a stack", async () => {
    await expect(setUp(program).call("Lambdas", 0)).rejects.toMatchObject({
      rule: "null-pointer",
      frames: [
        { function: "Lambdas::<lambda_0>::operator()", line: lineOf("classes.cpp", "lambda") },
        { function: "card::Ring<int,3>::Each<lambda>", line: lineOf("classes.cpp", "each") },
        { function: "Lambdas" },
      ],
    });
  });

  test("of a variable, and of a missing function", async () => {
    const { call, runtime } = setUp(program);
    await expect(call("Overrun", 4)).rejects.toThrow("the variable `card::Table`");
    expect(runtime.missing).toContain("card::Lacking");
  });

  test("in coverage, which has each overload and nothing that the compiler wrote", () => {
    const names = setUp(program)
      .runtime.coverage()
      .functions.map((each) => each.function);
    expect(names.filter((name) => /Engine|Both|Twin/.test(name))).toEqual([
      "card::Engine::Engine",
      "card::Engine::~Engine",
      "card::Engine::Start",
      "card::Twin",
      "card::Twin",
    ]);
  });

  test.each([
    ["??0Engine@card@@QEAA@H@Z", "card::Engine::Engine"],
    ["??1Engine@card@@UEAA@XZ", "card::Engine::~Engine"],
    ["??3@YAXPEAX_K@Z", "operator delete"],
    ["??_7Reader@card@@6BEngine@1@@", "card::Reader::vftable"],
    ["?Push@?$Ring@H$02@card@@QEAAXH@Z", "Ring<>::Push"],
    ["?queue@0card@@3HA", "card::queue::queue"],
    ["?hidden@?A0x1234ABCD@card@@3HA", "card::hidden"],
    ["?next@?1??Next@@YAHXZ@4HA", "next"],
    ["DriverEntry", "DriverEntry"],
  ])("%s is %s", (symbol, name) => expect(readableName(symbol)).toBe(name));
});

const build = (files: Record<string, string>) =>
  compile(projectOf(Object.keys(files), new Map(Object.entries(files))));

test("a class with its own delete needs no global one", async () => {
  const text = `struct A { virtual ~A() {} void *operator new(size_t); void operator delete(void *); };
    void f() { delete new A; }`;
  expect((await build({ "/a.cpp": text })).imports.toSorted()).toEqual([
    "A::operator delete",
    "A::operator new",
  ]);
});

describe("a variable that needs code to initialise it", () => {
  const variables = 'extern "C" int Wait();\nint First = Wait();\nint Second = First + 1;';

  test("is refused, since Windows runs no such code", async () => {
    await expect(build({ "/a.cpp": variables })).rejects.toThrow(
      "/a.cpp: error: code must run to initialise First, Second, and Windows runs none",
    );
  });

  test("is set by a driver that walks the .CRT sections itself", async () => {
    const walker = `
      #pragma section(".CRT$XCA", read)
      #pragma section(".CRT$XCZ", read)
      __declspec(allocate(".CRT$XCZ")) void (*End[])() = {nullptr};
      __declspec(allocate(".CRT$XCA")) void (*Begin[])() = {nullptr};
      extern "C" void Construct() { for (auto at = Begin; at < End; at++) if (*at) (*at)(); }`;
    const built = await build({
      "/a.cpp": `${variables}\nextern "C" int Get() { return Second; }`,
      "/b.cpp": walker,
    });
    const { call } = setUp(built, { functions: { Wait: () => 41 } });
    expect(await call("Get")).toBe(0);
    await call("Construct");
    expect(await call("Get")).toBe(42);
  });
});
