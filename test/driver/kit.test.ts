import { cpSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { compileDriver } from "dmad/driver";
import { explore } from "dmad/testing";
import { afterAll, afterEach, describe, expect, test, vi } from "vitest";
import { findKit, installedKit } from "../../client/driver/kit/find.js";
import { lineWith } from "./support/c-source.js";
import { failureOf } from "./support/fixture.js";

const KIT = fileURLToPath(new URL("kit", import.meta.url));
const SOURCE = join(KIT, "driver.c");
const scratch = mkdtempSync(join(tmpdir(), "dmad-kit-"));
afterAll(() => rmSync(scratch, { recursive: true }));
afterEach(() => void vi.unstubAllEnvs());

/** A new folder with these files. */
function folderOf(files: Record<string, string> | string[]) {
  const folder = mkdtempSync(join(scratch, "f"));
  const entries = Array.isArray(files) ? files.map((name) => [name, ""]) : Object.entries(files);
  for (const [name, text] of entries) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

describe("a driver compiled against a kit", async () => {
  const withKit = await compileDriver({ sources: [SOURCE], wdk: KIT });
  const withOwn = await compileDriver({ sources: [SOURCE], defines: ["OWN"] });
  const calling = (driver, name: string) => async (k) => {
    const loaded = await driver.load(k);
    return { threads: { app: (k) => loaded.run(k, (thread) => thread.call(name)) } };
  };

  test("calls dmad where the kit would use the processor, a macro or a table", async () => {
    for (const driver of [withKit, withOwn])
      expect(await explore({}, calling(driver, "Works"))).toMatchObject({ verdict: "exhausted" });
  });

  test.each([
    ["Asserts", "assertion-failed"],
    ["Paged", "pageable-code-at-high-irql"],
    ["LocksTwice", "lock-acquired-twice"],
    ["Dereferences", "not-an-object"],
    ["Unlinks", "bug-check"],
    ["Stops", "bug-check"],
  ])("%s breaks %s, as with dmad's headers", async (name, rule) => {
    const { message, line } = await failureOf({}, calling(withOwn, name));
    expect(line).toBe(lineWith(SOURCE, name));
    expect(await failureOf({}, calling(withKit, name))).toMatchObject({ rule, message, line });
  });

  test("lacks what it calls, and nothing that only a replaced body used", () => {
    expect(withKit.missing).toEqual(["ExNotInDmad", "WdfNotInDmad"]);
    expect(withKit.warnings).toBe("");
  });

  test("has only its own functions in its coverage", () => {
    expect(withKit.unreached().map(({ file }) => file)).toEqual([SOURCE]);
  });

  test("may define a function itself that dmad would take from its library", async () => {
    const own = folderOf({ "own.c": "unsigned __int64 strlen(const char *s) { return 4; }" });
    const driver = await compileDriver({ sources: [SOURCE, own], wdk: KIT });
    expect(await failureOf({}, calling(driver, "Works"))).toMatchObject({
      message: expect.stringContaining("strlen"),
    });
  });

  test("works from NuGet's packages, saved with a byte-order mark and CRLF", async () => {
    const packages = folderOf({});
    const wdk = join(packages, "Microsoft.Windows.WDK.x64.10.0.22621.1/c");
    const sdk = join(packages, "Microsoft.Windows.SDK.CPP.10.0.22621.3/c/Include/10.0.22621.0");
    cpSync(KIT, wdk, { recursive: true });
    mkdirSync(sdk, { recursive: true });
    renameSync(join(wdk, "Include/10.0.22621.0/shared"), join(sdk, "shared"));
    writeFileSync(join(sdk, "shared/KitOnly.h"), '\ufeff#include "kitonly/value.h"\r\n\x1a}');
    const driver = await compileDriver({ sources: [SOURCE], wdk: packages });
    expect(await explore({}, calling(driver, "Works"))).toMatchObject({ verdict: "exhausted" });
  });

  test("gets no header from dmad's own set, nor from outside the kit", async () => {
    const source = folderOf({ "a.c": "#include <ntddk.h>\n#include <ntstrsafe.h>\n" });
    await expect(compileDriver({ sources: [source], wdk: KIT })).rejects.toThrow("ntstrsafe.h");
    const outside = folderOf({ "a.c": "#include <../../../driver.c>\n" });
    await expect(compileDriver({ sources: [outside], wdk: KIT })).rejects.toThrow("fatal error");
  });
});

describe("finding a kit", () => {
  const kit = (version: string) => [`${version}/km/wdm.h`, `${version}/shared/ntdef.h`];
  const found = (root: string, given = "") =>
    [...findKit(join(root, given)).values()].map((path) =>
      relative(root, path).split(/[\\/]/).join("/"),
    );
  const installed = folderOf(
    [
      ...kit("10.0.9200.0"),
      ...kit("10.0.22621.0"),
      "10.0.26100.0/shared/ntdef.h",
      ...["1.9", "1.15", "1.31", "1.35"].map((version) => `wdf/kmdf/${version}/wdf.h`),
    ].map((name) => `Windows Kits/10/Include/${name}`),
  );
  const inInclude = (...names: string[]) => names.map((name) => `Windows Kits/10/Include/${name}`);

  test.each([
    "",
    "Windows Kits/10",
    "windows kits\\10\\include\\",
    "Windows Kits/10/Include/10.0.22621.0/km",
  ])("from %j it takes the newest WDK, and the newest KMDF that dmad knows", (given) => {
    expect(found(installed, given)).toEqual(
      inInclude("10.0.22621.0/km", "wdf/kmdf/1.31", "10.0.22621.0/shared"),
    );
  });

  test("the folder of a version chooses that version", () => {
    const [version] = inInclude("10.0.9200.0");
    expect(found(installed, version)[0]).toBe(`${version}/km`);
  });

  test("in NuGet's cache the WDK's package leads to the SDK's of the same version", () => {
    const wdk = "microsoft.windows.wdk.x64/10.0.26100.2";
    const sdk = (version: string) =>
      `microsoft.windows.sdk.cpp/${version}.1/c/Include/${version}.0`;
    const cache = folderOf([
      `${wdk}/c/Include/10.0.26100.0/km/wdm.h`,
      ...["10.0.26100", "10.0.28000"].map((version) => `${sdk(version)}/shared/ntdef.h`),
    ]);
    expect(found(cache, wdk).at(-1)).toBe(`${sdk("10.0.26100")}/shared`);
  });

  test.each([
    [[], "nowhere", "There is no folder"],
    [["Include/10.0.1.0/shared/ntdef.h"], "", "holds no WDK"],
    [["Include/10.0.1.0/km/wdm.h"], "", "Install the Windows SDK"],
    [["Microsoft.Windows.WDK.x64.1/c/Include/1/km/wdm.h"], "", "Microsoft.Windows.SDK.CPP"],
  ])("%j is refused", (files, given, message) => {
    expect(() => found(folderOf(files), given)).toThrow(message);
  });

  test("one is looked for where the installer and NuGet put it", () => {
    const nothing = folderOf([]);
    for (const name of ["WDKContentRoot", "ProgramFiles(x86)", "NUGET_PACKAGES"])
      vi.stubEnv(name, nothing);
    expect(installedKit()).toBeUndefined();
    vi.stubEnv("ProgramFiles(x86)", installed);
    expect(installedKit()).toBe(join(installed, "Windows Kits", "10"));
  });
});

describe("what is missing", () => {
  const many = Array.from({ length: 30 }, (_, i) => `OID_${i + 10}`);
  const sources = [
    folderOf({
      "a.c": `#include "card.h"
        #include "../generated/board.h"
        void Start(PDEVICE_OBJECT device) {
          CARD_STATE state, *next;
          CardReset(&state, next);
          ExCreateCallback(0, 0, 0, 0);
        }`,
      "b.c": `#include "card.h"\nvoid Query(int *to) { ${many.map((name) => `*to = ${name};`).join("")} }`,
      "card.h":
        "#include <ntddk.h>\n#include <first.h>\n#if 0\n#include <never.h>\n#endif\n#include <sub\\second.h>",
    }),
  ];
  const linesOf = async (options) =>
    (await compileDriver({ sources, ...options }).catch((error) => error)).message.split("\n");

  test("one run names every header, name and function, and offers the host's kit", async () => {
    vi.stubEnv("WDKContentRoot", KIT);
    const lines = await linesOf({});
    expect(lines.filter((line) => line.includes("file not found"))).toHaveLength(3);
    expect(lines.slice(-4)).toEqual([
      "Headers that were not found: ../generated/board.h, first.h, sub\\second.h.",
      `Names that nothing declares: CARD_STATE, CardReset, ${many.join(", ")}.`,
      "Functions that the sources name and dmad lacks: ExCreateCallback.",
      expect.stringContaining(`--wdk "${KIT}"`),
    ]);
  });

  test("with a kit it does the same, and offers none", async () => {
    const text = (await linesOf({ wdk: KIT })).join("\n");
    expect(text).toContain("board.h, first.h, sub\\second.h.");
    expect(text).not.toContain("--wdk");
  });

  test("an absent header fails the compile even if nothing of it is used", async () => {
    const sources = [folderOf({ "a.c": "#include <unused.h>\nint x;" })];
    expect(await linesOf({ sources })).toContain("Headers that were not found: unused.h.");
  });
});
