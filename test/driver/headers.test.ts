import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { clang, headers } from "../../.tools/clang.mjs";
import { compile } from "../../client/driver/compiler/index.js";
import { readProject } from "../../client/driver/project/read-project.js";
import * as wdm from "../../gen/wdm/layouts.js";
import { DMA_ROUTINES, FUNCTIONS } from "../../gen/wdm/signatures.js";
import { projectOf, setUp } from "./c-support.js";

const fixture = (name: string) => fileURLToPath(new URL(`c/${name}`, import.meta.url));

// These numbers are those of Windows on x64. They are typed in, and not taken from the headers.
const SIZES = {
  BUS_INTERFACE_STANDARD: 64,
  CM_PARTIAL_RESOURCE_DESCRIPTOR: 20,
  CM_RESOURCE_LIST: 40,
  DEVICE_CAPABILITIES: 64,
  DEVICE_DESCRIPTION: 64,
  DEVICE_OBJECT: 336,
  DMA_ADAPTER: 16,
  DMA_OPERATIONS: 320,
  DRIVER_OBJECT: 336,
  FAST_MUTEX: 56,
  FILE_OBJECT: 216,
  IO_CONNECT_INTERRUPT_PARAMETERS: 80,
  IO_CSQ: 64,
  IO_STACK_LOCATION: 72,
  IRP: 208,
  KDEVICE_QUEUE: 40,
  KDPC: 64,
  KEVENT: 24,
  KLOCK_QUEUE_HANDLE: 24,
  KMUTANT: 56,
  KSEMAPHORE: 32,
  KTIMER: 64,
  MDL: 48,
  PCI_COMMON_CONFIG: 256,
  SCATTER_GATHER_ELEMENT: 24,
  UNICODE_STRING: 16,
};
const OFFSETS = {
  "CM_PARTIAL_RESOURCE_DESCRIPTOR.u.Interrupt.Affinity": 0xc,
  "CM_PARTIAL_RESOURCE_DESCRIPTOR.u.Memory.Start": 0x4,
  "DEVICE_DESCRIPTION.DeviceAddress": 0x38,
  "DEVICE_DESCRIPTION.MaximumLength": 0x20,
  "DEVICE_OBJECT.CurrentIrp": 0x20,
  "DEVICE_OBJECT.DeviceExtension": 0x40,
  "DEVICE_OBJECT.DeviceQueue": 0xa0,
  "DEVICE_OBJECT.Dpc": 0xc8,
  "DMA_OPERATIONS.CalculateScatterGatherList": 0x68,
  "DMA_OPERATIONS.CancelAdapterChannel": 0xb0,
  "DMA_OPERATIONS.GetDmaAdapterInfo": 0x80,
  "DRIVER_OBJECT.DriverUnload": 0x68,
  "DRIVER_OBJECT.MajorFunction": 0x70,
  "FILE_OBJECT.FileName": 0x58,
  "IO_STACK_LOCATION.CompletionRoutine": 0x38,
  "IO_STACK_LOCATION.Parameters.DeviceIoControl.IoControlCode": 0x18,
  "IO_STACK_LOCATION.Parameters.Power.State": 0x18,
  "IO_STACK_LOCATION.Parameters.Read.ByteOffset": 0x18,
  "IRP.Cancel": 0x44,
  "IRP.CancelRoutine": 0x68,
  "IRP.IoStatus.Information": 0x38,
  "IRP.Tail.Overlay.CurrentStackLocation": 0xb8,
  "IRP.Tail.Overlay.DriverContext": 0x78,
  "IRP.Tail.Overlay.ListEntry": 0xa8,
  "KDPC.DeferredRoutine": 0x18,
  "KTIMER.Period": 0x3c,
  "MDL.ByteOffset": 0x2c,
  "MDL.MappedSystemVa": 0x18,
  "PCI_COMMON_CONFIG.u.type0.InterruptLine": 0x3c,
  "SCATTER_GATHER_LIST.Elements": 0x10,
};

describe("layouts", () => {
  test("the headers have Windows' sizes and offsets, and are free of warnings", async () => {
    const names = Object.keys(headers).filter((name) => /(?<!pack\d*)\.h$/.test(name));
    const source = [
      ...["ntifs.h", ...names, "dmad/wpp.h", "pshpack1.h"].map((name) => `#include <${name}>`),
      "struct Packed { char a; int b; };\n#include <poppack.h>\nstruct Plain { char a; int b; };",
      "C_ASSERT(sizeof(struct Packed) == 5 && sizeof(struct Plain) == 8);",
      ...Object.entries(SIZES).map(([name, size]) => `C_ASSERT(sizeof(${name}) == ${size});`),
      ...Object.entries(OFFSETS).map(
        ([path, offset]) => `C_ASSERT(FIELD_OFFSET(${path.replace(".", ", ")}) == ${offset});`,
      ),
    ].join("\n");
    const strict = ["-fsyntax-only", "-Wall", "-Wextra", "-Werror"];
    await expect(clang(source, strict)).resolves.toBe("");
    await expect(clang(`${source}\nC_ASSERT(sizeof(IRP) == 1);`, strict)).rejects.toThrow("static");
  });

  test.each(["x86_64", "aarch64"])(
    "they are also C++, with C's linkage, for %s",
    async (target) => {
      const names = Object.keys(headers).filter((name) => /(?<!pack\d*)\.h$/.test(name));
      const source = `${names.map((name) => `#include <${name}>\n`).join("")}
      static_assert(sizeof(IRP) == 208 && sizeof(PCI_COMMON_CONFIG) == 256);
      enum Flags : int { A = 1, B = 2 };
      DEFINE_ENUM_FLAG_OPERATORS(Flags)
      static_assert(((A | B) & ~A) == B);
      typedef struct { int Count; } CARD;
      WDF_DECLARE_CONTEXT_TYPE(CARD)
      int Kind(WDFDEVICE) { return 1; }
      int Kind(WDFQUEUE) { return 2; }
      bool Use(REFGUID guid, WDFDEVICE device, int flags) {
        DECLARE_CONST_UNICODE_STRING(name, L"name");
        OBJECT_ATTRIBUTES attributes;
        InitializeObjectAttributes(&attributes, (PUNICODE_STRING)&name, flags, NULL, NULL);
        DbgPrint("%d", WdfObjectGet_CARD(device)->Count);
        InterlockedOrNoFence((LONG *)&flags, InterlockedIncrementAcquire((LONG *)&flags));
        ASSERT(!MmIsAddressValid(NULL));
        return guid == GUID_BUS_TYPE_PCI;
      }`;
      const flags = [
        `--target=${target}-pc-windows-msvc`,
        "-xc++",
        "-std=c++17",
        "-Wall",
        "-Wextra",
        "-Werror",
      ];
      const ir = await clang(source, [...flags, "-S", "-emit-llvm", "-o", "-"]);
      expect(ir).toMatch(/^declare .* @WdfObjectGetTypedContextWorker\(/m);
      expect(ir.includes("atomicrmw or") && ir.includes(" monotonic")).toBe(target === "aarch64");
      expect(ir).not.toMatch(/^declare .* @"\?/m);
    },
  );

  test("a header brings in what Windows' does, and no more", async () => {
    const source = `#include <wdf.h>
      #include <ntintsafe.h>
      typedef unsigned long uint32_t;
      C_ASSERT(UINT32_MAX == 0xFFFFFFFF && sizeof SDDL_DEVOBJ_SYS_ALL == 16);`;
    await expect(clang(source, ["-fsyntax-only"])).resolves.toBe("");
  });

  test("TypeScript has the same", () => {
    const at = (path: string) => path.split(".").reduce((node, name) => node[name], wdm);
    for (const [name, size] of Object.entries(SIZES)) expect(at(name).bytes, name).toBe(size);
    for (const [path, offset] of Object.entries(OFFSETS))
      expect(at(path).offset, path).toBe(offset);
    expect(wdm.DRIVER_OBJECT.MajorFunction).toEqual({ offset: 0x70, bytes: 8, count: 28 });
    expect(wdm.DEVICE_CAPABILITIES.SurpriseRemovalOK).toEqual({ offset: 5, bit: 1, bits: 1 });
  });

  test("constants and signatures are as a kernel function sees them", () => {
    expect([wdm.IRP_MJ_PNP, wdm.IRP_MN_SURPRISE_REMOVAL, wdm.KeepObject]).toEqual([0x1b, 0x17, 1]);
    expect([wdm.STATUS_CANCELLED, wdm.POOL_FLAG_NON_PAGED]).toEqual([0xc0000120, 0x40n]);
    expect(wdm.STATUS_NAMES.get(0)).toBe("STATUS_SUCCESS");
    expect(FUNCTIONS.KeSetTimer).toEqual({
      returns: "u8",
      parameters: { Timer: "pointer", DueTime: "i64", Dpc: "pointer" },
    });
    expect(Object.keys(DMA_ROUTINES)).toHaveLength(39);
  });
});

describe("helpers in C", async () => {
  const program = await compile(readProject({ sources: [fixture("helpers.c")] }));

  async function callsOf(name: string) {
    const calls: unknown[][] = [];
    const { call } = setUp(program, {
      functions: {
        DmadAssertionFailed: (t, text: number, message: number) =>
          void calls.push(["assert", t.string(text), message && t.string(message)]),
        DmadPagedCode: () => void calls.push(["paged"]),
        DbgPrint: (t, format: number, value: number) => void calls.push([t.string(format), value]),
        RtlFailFast: (t, code: number) => {
          calls.push(["fail fast", code, t.stack()[0]?.function]);
          t.exit();
        },
        // Formats one "%u".
        _vsnprintf: (t, buffer: number, count: bigint, _format: number, list: number) => {
          const text = String(t.u32(list));
          t.setBytes(buffer, Buffer.from(`${text}\0`).subarray(0, Number(count)));
          return text.length > count ? -1 : text.length;
        },
      },
    });
    await call(name, 0);
    return calls;
  }

  const source = readFileSync(fixture("helpers.c"), "utf8");
  const names = [...source.matchAll(/^void (\w+)\(void\)/gm)].map(([, name]) => name);
  test.each(names.filter((name) => name !== "RemoveTwice"))("%s", async (name) => {
    expect(await callsOf(name)).toEqual([]);
  });

  test("a driver sees MSVC's predefined macros, and not clang's", async () => {
    const text = `#if defined __clang__ || defined __x86_64__ || defined __GNUC__ || !_M_AMD64
      #error not MSVC
      #endif
      int Version = _MSC_VER;`;
    const program = await compile(projectOf(["/a.c"], new Map([["/a.c", text]])));
    expect([...program.symbols.keys()]).toEqual(["Version"]);
  });

  test("removing a list entry twice fails fast in the driver's function", async () => {
    expect(await callsOf("RemoveTwice")).toEqual([["fail fast", 3, "RemoveTwice"]]);
  });

  test("assertions, PAGED_CODE and KdPrint reach the kernel", async () => {
    expect(await callsOf("Diagnostics")).toEqual([
      ["paged"],
      ["value %d\n", 7],
      ["assert", "zero == 1", 0],
      ["assert", "zero", "why"],
      ["assert", "AbnormalTermination()", 0],
    ]);
  });
});
