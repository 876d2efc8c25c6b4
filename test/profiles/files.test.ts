import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Code, Dialect, FaultKind, Scheduler, WindowsVersion } from "dmad";
import { embed, loadProfile } from "dmad/testing";
import { expect, test } from "vitest";
import { ProfileSchema } from "../../gen/dma/v1/profile_pb.js";
import { PRESETS } from "../../server/machine/presets.js";
import { root, scratch } from "../support/cli.js";

const PLAIN = '{\n  "map_registers": 64,\n  "iommu": true\n}\n';
const utf16 = (text) => Buffer.from(text, "utf16le");

function saved(content) {
  const path = scratch("my profile.json");
  writeFileSync(path, content);
  return path;
}

async function inForce(options) {
  const k = await embed(options);
  const { profile } = await k.getStatus();
  await k.close();
  return profile;
}

test.each([
  ["plain JSON", PLAIN],
  ["a byte-order mark", `\ufeff${PLAIN}`],
  ["UTF-16 and CRLF, as PowerShell writes", utf16(`\ufeff${PLAIN.replaceAll("\n", "\r\n")}`)],
  ["big-endian UTF-16", utf16(`\ufeff${PLAIN}`).swap16()],

  ["Ctrl-Z at its end, as copy leaves", `${PLAIN}\x1a`],
  ["comments", `// größer\r\n/* a */ ${PLAIN} // end`],
  ["a comment in a Windows code page", Buffer.from(`// größer\n${PLAIN}`, "latin1")],
  ["a trailing comma and bare keys", "{ map_registers: 64, iommu: true, }"],
  ["a key again in a comment", "{ iommu: true, // iommu: false\n map_registers: 64 }"],
  ["hexadecimal", '{ "map_registers": 0x40, "iommu": true }'],
  ["hexadecimal in quotes", '{ "map_registers": "0x40", "iommu": true }'],
  ["camel case", '{ "mapRegisters": 64, "iommu": true }'],
  ["Pascal case", '{ "Version": 1, "Preset": "IOMMU", "MapRegisters": 64 }'],
  ["a null over a preset", '{ "preset": "iommu", "iommu": null, "map_registers": 64 }'],
])("a file with %s gives the same machine", async (_, content) => {
  expect(await inForce({ profile: loadProfile(saved(content)) })).toEqual(
    await inForce({ profile: { mapRegisters: 64, iommu: true } }),
  );
});

test("UTF-16 without a mark is named as that", () => {
  expect(() => loadProfile(saved(utf16(PLAIN)))).toThrow("UTF-16 without a byte-order mark");
});

test.each([
  ["{ map_regsters: 1 }", 'unknown key "map_regsters"'],
  ["{ faults: [{ kind: 'dma_error', when: 1 }] }", 'unknown key "faults[0].when"'],
  ["{ mapRegisters: -1 }", '"mapRegisters" must be a whole number'],
  ["{ map_registers: '1.000' }", '"map_registers" must be a whole number'],
  ["{ seed: 1.5 }", '"seed" must be a whole number'],
  ["{ seed: 0x100000000 }", '"seed" must be a whole number'],
  ["{ map_registers: 0 }", "map_registers is 0"],
  ["{ system_dma_channels: 65 }", "system_dma_channels is 65"],
  ["{ iommu: 'yes' }", '"iommu" must be true or false, not "yes"'],
  ["{ windows_version: 9 }", '"windows_version" must be one of 7, 8, 10, 11'],
  ["{ faults: {} }", '"faults" must be a list'],
  ["{ faults: [{ kind: 'dma_error', probability: 2 }] }", "probability is 2"],
  ["{ faults: [{ kind: 'dma_error', device: 101 }] }", "cannot name a device"],
  ["{ map_registers: 1, mapRegisters: 2 }", '"map_registers" is given twice'],
  ['{ "seed": 1,\r\n "seed": 2 }', '"seed" is given twice, again on line 2'],
  ["{ seed: 1, iommu: true, 'se\\u0065d' /* } */ : 2 }", '"seed" is given twice'],
  ["{ faults: [{ kind: 'dma_error', kind: 'dma_error' }] }", '"kind" is given twice'],
  ["{ preset: 'huge' }", 'no built-in profile "huge"'],
  ["{ version: 2, new_key: 1 }", "its version is 2"],
  ["[]", "must be an object"],
  ["{\n  iommu true }", "at 2:9"],
  ["", "end of input"],
])("%j is refused, naming the file and %s", (content, words) => {
  const path = saved(content);
  expect(() => loadProfile(path)).toThrow(`Profile ${path}: `);
  expect(() => loadProfile(path)).toThrow(words);
});

test("a missing file is named, and a bare word gets the list of built-in profiles", () => {
  const path = scratch("absent.json");
  expect(() => loadProfile(path)).toThrow(`${path}: there is no such file`);
  expect(() => loadProfile("kmfd")).toThrow("kmdf");
});

test("the version 1 file loads as it always has", async () => {
  const profile = loadProfile(join(root, "test", "fixtures", "profile-v1.json5"));
  expect(await inForce({ profile })).toMatchObject({
    mapRegisters: 64,
    windowsVersion: WindowsVersion.WINDOWS_VERSION_10,
    dialect: Dialect.DOCUMENTED,
    scheduler: Scheduler.MANUAL,
    seed: 0xc0ffee,
    dispatchLatencyMs: 2,
    deviceLatencyMs: 3,
    maxRegistersPerAdapter: 16,
    bounceEverything: true,
    iommu: true,
    nonCoherentCache: true,
    nullMapRegisterBase: true,
    haltOnError: true,
    systemDmaChannels: 2,
    systemDmaAddressWidth: 24,
    systemDmaScatterGather: true,
    faults: [
      { kind: FaultKind.FAIL_ALLOCATION, nth: 3 },
      { kind: FaultKind.SHORT_TRANSFER, probability: 0.25, amount: 512n },
    ],
  });
});

test.each([
  ["default", {}],
  ["kmdf", { dialect: Dialect.KMDF }],
  ["windows7", { windowsVersion: WindowsVersion.WINDOWS_VERSION_7 }],
  ["windows8", { windowsVersion: WindowsVersion.WINDOWS_VERSION_8 }],
  ["desktop", { nullMapRegisterBase: true }],
  ["iommu", { iommu: true }],
  ["arm", { nonCoherentCache: true }],
  ["starved", { mapRegisters: 16, bounceEverything: true }],
  ["strict", { iommu: true, bounceEverything: true, haltOnError: true }],
])("the built-in profile %s changes %o and nothing else", async (preset, changes) => {
  const expected = { ...(await inForce({})), ...changes };
  expect(await inForce({ preset })).toEqual(expected);
  for (const name of [preset, preset.toUpperCase()]) {
    expect(await inForce({ profile: loadProfile(name) })).toEqual(expected);
  }
});

test("a profile goes over its preset, and an unknown preset is refused", async () => {
  const profile = await inForce({ preset: "strict", profile: { haltOnError: false } });
  expect(profile).toMatchObject({ iommu: true, haltOnError: false });
  await expect(embed({ preset: "huge" })).rejects.toMatchObject({ code: Code.INVALID_ARGUMENT });
});

test("docs/profiles.md has every key and built-in profile, and its example loads", () => {
  const manual = readFileSync(join(root, "docs", "profiles.md"), "utf8");
  for (const name of [...ProfileSchema.fields.map((field) => field.name), ...PRESETS.keys()]) {
    expect(manual).toContain(`\n| \`${name}\` `);
  }
  expect(loadProfile(saved(/```json5([^`]+)```/.exec(manual)[1])).mapRegisters).toBe(32);
});
