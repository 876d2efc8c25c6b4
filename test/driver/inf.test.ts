import { join } from "node:path";
import { expect, test } from "vitest";
import { readProject } from "../../client/driver/project/read-project.js";
import { compileOptionsOf } from "../../server/cli/project-flags.js";
import { bytes, items, read, write } from "./support/projects.js";

const MESSAGES = '"Interrupt Management\\MessageSignaledInterruptProperties"';
const inf = (parameters = "", more = "") => `; The card
[Version]
Signature = "$WINDOWS NT$"
[Manufacturer]
%Maker% = Models, NTx86, NT$ARCH$.6.1, NT$ARCH$.10.0
[Models.NT$ARCH$.6.1]
[Models.NT$ARCH$.10.0]
%Card% = Card, PCI\\VEN_1234&DEV_11E8, \\ ; it goes on
  PCI\\CC_00FF
[Card]
AddReg = Wrong
[Card.NT]
[card.nt.HW]
AddReg = Messages
[Messages]
HKR, ${MESSAGES},, 0x10
HKR, ${MESSAGES}, MSISupported, %DWORD%, 1
HKR, ${MESSAGES}, MessageNumberLimit, 0x10001, 0x10
[Card.NT.Services]
AddService = card, 2, Service
[Service]
ServiceBinary = %12%\\x.sys
AddReg = Parameters
[Parameters]
${parameters}
[Strings]
DWORD = 0x00010001
Card = "A ""fast"" card; 100%%"
${more}`;

const infOf = (text: string | Buffer, options = {}) =>
  read(
    `${items("a.c")}<ItemGroup><Inf Include="X.inx"/></ItemGroup>`,
    { "x.inx": text, "a.c": 'L"name"' },
    options,
  ).project.inf;
const valuesOf = (lines: string, options = {}) =>
  infOf(inf(lines), options)
    .registry.filter(({ root }) => root === "service")
    .map(({ value }) => value);

test("an INF gives its devices, messages and remapping", () => {
  expect(infOf(inf())).toMatchObject({
    hardwareIds: ["PCI\\VEN_1234&DEV_11E8", "PCI\\CC_00FF"],
    service: "card",
    messageInterrupts: true,
    messageLimit: 16,
    dmaRemapping: false,
  });
  const remapping = inf("HKR, Parameters, DmaRemappingCompatible, 0x10001, 2");
  expect(infOf(remapping).dmaRemapping).toBe(true);
  const optOut = '[Messages]\nHKR, "DMA Management", RemappingSupported, 0x10001, 0';
  expect(infOf(remapping + optOut).dmaRemapping).toBe(false);
  expect(
    infOf(inf("HKR,, MSISupported, 0x10001, 1").replace("%DWORD%, 1", "%DWORD%, 0"))
      .messageInterrupts,
  ).toBe(false);
});

test("as Windows tools save it, it gives the same", () => {
  const text = inf('HKR,,Name,,"é"').replaceAll("\n", "\r\n");
  const { registry } = infOf(text);
  expect(infOf(Buffer.from(`\ufeff${text}\x1a`, "utf16le")).registry).toEqual(registry);
  expect(infOf(bytes(text), { codePage: 1252 }).registry).toEqual(registry);
  expect(() => infOf(bytes(text))).toThrow(/x\.inx:25: .*--code-page/);
  expect(infOf(bytes(inf('HKR,,Unread,,"\xe9" ; \xe9', 'Maker = "\xe9"'))).service).toBe("card");
});

test.each([
  ['HKR,,A,,"a, b; ""c"" 5%%" ; comment', ['a, b; "c" 5%']],
  ["HKR,,A,0x10001,-1\nHKR,,B,0x10001,01,02,00,00", [0xffffffff, 0x201]],
  ["HKR,,A,1,0a,FF\nHKR,,B,0xB0001,0x100000000", [Uint8Array.of(10, 255), 1n << 32n]],
  ['HKR,,A,0x10000,"a","b"\nHKR,,a,0x10008,b,c', [["a", "b", "c"]]],
  ["HKR,,A,,1\nHKR,,A,2,2\nHKR,,B,0x20,3\nHKR,,C,,4\nHKR,,C,4", ["1"]],
])("%j writes %s", (lines, expected) => {
  expect(valuesOf(lines)).toEqual(expected);
});

test("the user's values override it, in its types", () => {
  const flags = { registry: ["a=7", "B=0x10", "MSISupported=0"] };
  const { registry } = compileOptionsOf([], flags);
  expect(valuesOf("HKR,,A,,1\nHKR,,B,0x10001,SET_BY_A_SCRIPT", { registry })).toEqual(["7", 16]);
  expect(infOf(inf(), { registry }).messageInterrupts).toBe(false);
});

test("--registry takes each type, and refuses what is none", () => {
  const parsed = (...registry: string[]) =>
    Object.values(compileOptionsOf([], { registry }).registry);
  expect(
    parsed(
      "a=-1",
      "b=0x100000000",
      "c=x=y",
      "d=sz:1",
      "e=qword:1",
      "f=hex:01,ff",
      "g=multi_sz:a,b",
    ),
  ).toEqual([-1, 1n << 32n, "x=y", "1", 1n, Uint8Array.of(1, 255), ["a", "b"]]);
  for (const text of ["a", "=1", "a=hex:1", "a=qword:x", "Parameters\\a=1"])
    expect(() => parsed(text)).toThrow("--registry");
});

test("of devices with different values the first is taken, and the others are named", () => {
  const text = inf(
    "",
    "[Models.NT$ARCH$.10.0]\nOld = Old, PCI\\OLD\n[Old]\n[Old.Services]\nAddService = card, 2, Service",
  );
  const root = write({ "a.c": "", "x.inf": text });
  const { inf: first, notes } = readProject({ sources: [root] });
  expect([first.messageInterrupts, notes]).toEqual([
    true,
    [expect.stringMatching(/PCI\\OLD.*--hardware-id/)],
  ]);
  expect(infOf(text, { hardwareId: "pci\\old" }).messageInterrupts).toBe(false);
  expect(() => infOf(text, { hardwareId: "PCI\\NONE" })).toThrow("It has PCI\\VEN_1234");
});

test("of several INFs, the one that installs the driver's file is read, or the one that is given", () => {
  const files = {
    "a.inf": inf().replace("x.sys", "filter.sys").replace("card, 2", "filter, 2"),
    "b.inf": inf(),
  };
  const { root, project } = read(items("a.c"), files);
  expect(project.inf.service).toBe("card");
  expect(readProject({ project: root, sources: [join(root, "a.inf")] }).inf.service).toBe("filter");
});

test.each([
  ["HKR,,A,0x10001,many", ":25: many is not a number"],
  ["HKR,,A,%NONE%,1", ":25: %NONE% is not in [Strings]"],
  ["HKR,,A,1,100", ":25: 100 is not a byte"],
  ['HKR,,A,,"open', ":25: a quotation is not closed"],
  ["HRK,,A,,1", ":25: a line of an AddReg section starts with"],
  ["[Open", ':25: the name of this section lacks its "]"'],
  ["[Service]\nAddReg = None", ":26: the INF has no section [None]"],
])("%j is refused with its line", (lines, message) => {
  expect(() => infOf(inf(lines))).toThrow(`x.inx${message}`);
});

test("one that no project lists may name a list that it lacks, as Windows allows", () => {
  const { project } = read(items("a.c"), { "x.inf": inf("[Service]\nAddReg = None") });
  expect(project.inf.messageInterrupts).toBe(true);
  expect(project.notes).toEqual([
    expect.stringContaining("x.inf:26: the INF has no section [None]"),
  ]);
});
