// Projects that are compiled and loaded.
import { join } from "node:path";
import { CompileError, compileDriver } from "dmad/driver";
import { explore } from "dmad/testing";
import { expect, test } from "vitest";
import { configurations, items, link, options, write, xml } from "./support/projects.js";

const DRIVER = `#include <ntddk.h>
  static const GUID Interface = {0x11223344, 0x5566, 0x7788, {1, 2, 3, 4, 5, 6, 7, 8}};
  static PDEVICE_OBJECT Physical;
  static UNICODE_STRING Link;
  static ULONG NameLength;
  ULONG Evaluated(void) { ULONG n = 0; ASSERT(n += 1); KdPrint(("%d", n += 2)); NT_VERIFY(n += 4); return n; }
  ULONG IsUnsigned(void) { return (char)0x80 > 0; }
  static ULONG Query(ULONG root, PCWSTR path, PWSTR name) {
    ULONG value = 0;
    RTL_QUERY_REGISTRY_TABLE table[2] = {{NULL, RTL_QUERY_REGISTRY_DIRECT, name, &value}};
    RtlQueryRegistryValues(root, path, table, NULL, NULL);
    return value;
  }
  static ULONG QueryKey(HANDLE key, PWSTR name) {
    ULONG value = Query(RTL_REGISTRY_HANDLE, key, name);
    ZwClose(key);
    return value;
  }
  ULONG ByServiceName(void) { return Query(RTL_REGISTRY_SERVICES, L"card\\\\Parameters", L"Depth"); }
  ULONG Overridden(void) { return Query(RTL_REGISTRY_SERVICES, L"card\\\\Parameters", L"Poll"); }
  ULONG UnderAnotherKey(void) { return Query(RTL_REGISTRY_SERVICES, L"card", L"Depth"); }
  ULONG OfDriver(PDRIVER_OBJECT driver) {
    HANDLE key;
    IoOpenDriverRegistryKey(driver, DriverRegKeyParameters, KEY_READ, 0, &key);
    return QueryKey(key, L"Depth");
  }
  ULONG OfDevice(void) {
    HANDLE key;
    IoOpenDeviceRegistryKey(Physical, PLUGPLAY_REGKEY_DEVICE, KEY_READ, &key);
    return QueryKey(key, L"Depth");
  }
  ULONG OpenedName(void) { return NameLength / sizeof(WCHAR); }
  static NTSTATUS Dispatch(PDEVICE_OBJECT device, PIRP irp) {
    PIO_STACK_LOCATION stack = IoGetCurrentIrpStackLocation(irp);
    if (stack->MajorFunction == IRP_MJ_CREATE) NameLength = stack->FileObject->FileName.Length;
    if (stack->MajorFunction == IRP_MJ_PNP) {
      if (stack->MinorFunction == IRP_MN_START_DEVICE) IoSetDeviceInterfaceState(&Link, TRUE);
      IoSkipCurrentIrpStackLocation(irp);
      return IoCallDriver(Physical, irp);
    }
    irp->IoStatus.Status = STATUS_SUCCESS;
    IoCompleteRequest(irp, IO_NO_INCREMENT);
    return STATUS_SUCCESS;
  }
  static NTSTATUS Add(PDRIVER_OBJECT driver, PDEVICE_OBJECT physical) {
    PDEVICE_OBJECT device;
    IoCreateDevice(driver, 0, NULL, FILE_DEVICE_UNKNOWN, 0, FALSE, &device);
    Physical = IoAttachDeviceToDeviceStack(device, physical);
    device->Flags &= ~DO_DEVICE_INITIALIZING;
    return IoRegisterDeviceInterface(physical, &Interface, NULL, &Link);
  }
  NTSTATUS DriverEntry(PDRIVER_OBJECT driver, PUNICODE_STRING path) {
    for (int i = 0; i <= IRP_MJ_MAXIMUM_FUNCTION; i++) driver->MajorFunction[i] = Dispatch;
    driver->DriverExtension->AddDevice = Add;
    return STATUS_SUCCESS;
  }`;
const INF = `[Version]
  [Manufacturer]
  M = Models, NTamd64
  [Models.NTamd64]
  Card = Card, PCI\\VEN_1234
  [Card]
  [Card.HW]
  AddReg = Device
  [Device]
  HKR,, Depth, 0x10001, 5
  [Card.Services]
  AddService = card, 2, Service
  [Service]
  AddReg = Parameters
  [Parameters]
  HKR, Parameters, Depth, 0x10001, 7
  HKR, Parameters, Poll, 0x10001, 1`;

async function resultsOf(body: string, given: object, names: string[]) {
  const project = xml(configurations("Debug|x64", "Release|x64") + items("a.c") + body);
  const root = write({ "x.vcxproj": project, "a.c": DRIVER, "x.inf": INF });
  const driver = await compileDriver({ project: root, ...given });
  const results: number[] = [];
  await explore({ maxSchedules: 1 }, async (k) => {
    const loaded = await driver.load(k);
    await loaded.open(k, "{11223344-5566-7788-0102-030405060708}\\h2c");
    for (const name of names)
      results.push(await loaded.run(k, (t) => t.call(name, loaded.driverObject)));
    return { threads: { idle: async () => {} } };
  });
  return results.slice(0, names.length);
}

test("a driver finds its INF's values under their keys, and opens by GUID and name", async () => {
  const names = [
    "ByServiceName",
    "OfDriver",
    "OfDevice",
    "UnderAnotherKey",
    "Overridden",
    "OpenedName",
  ];
  const results = await resultsOf("", { registry: { poll: 9 } }, [
    ...names,
    "Evaluated",
    "IsUnsigned",
  ]);
  expect(results).toEqual([7, 7, 5, 0, 9, "\\h2c".length, 7, 0]);
});

test("a release build drops ASSERT and KdPrint with their arguments, and /J holds", async () => {
  expect(
    await resultsOf(options("/J"), { configuration: "Release" }, ["Evaluated", "IsUnsigned"]),
  ).toEqual([4, 1]);
});

async function errorOf(body: string, source: string) {
  const root = write({ "x.vcxproj": xml(items("a.c") + body), "a.c": source });
  const error = await compileDriver({ project: join(root, "x.vcxproj") }).catch((error) => error);
  expect(error).toBeInstanceOf(CompileError);
  return error.message;
}

test("a missing library names the functions that it should have supplied", async () => {
  const source =
    "int CardOpen(void), *CardMap(void);\nint DriverEntry(void) { return KeOdd() + CardOpen() + *CardMap(); }";
  expect(await errorOf(link("card.lib"), source)).toMatch(
    /links card\.lib, .* lacks (CardMap, CardOpen|CardOpen, CardMap)\./,
  );
});

test("a missing header names the step that makes it, or the port driver that it belongs to", async () => {
  const step = '<ItemGroup><MessageCompile Include="log.mc"/></ItemGroup>';
  expect(await errorOf(step, '#include "log.h"')).toMatch(
    /log\.h is made by .*x\.vcxproj:2, which runs mc on log\.mc/,
  );
  expect(await errorOf("", "#include <portcls.h>")).toContain("'portcls.h' file not found");
  expect(await errorOf("", "#include <storport.h>")).toMatch(/^This is a Storport miniport/);
});
