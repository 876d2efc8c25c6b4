// Writes a KMDF driver of any size, whose code is of the kind that drivers have.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const HEADER = `#pragma once
#include <ntddk.h>
#include <wdf.h>

typedef struct {
  KSPIN_LOCK Lock;
  LIST_ENTRY Queue;
  ULONG Counts[16];
  ULONG64 Total;
} CARD;
`;

/** Twenty lines. */
const routine = (name, n) => `NTSTATUS ${name}(CARD *Card, ULONG Index) {
  NTSTATUS status = STATUS_SUCCESS;
  KIRQL irql;

  if (Index >= RTL_NUMBER_OF(Card->Counts)) {
    DbgPrint("${name}: bad index %lu\\n", Index);
    return STATUS_INVALID_PARAMETER;
  }
  KeAcquireSpinLock(&Card->Lock, &irql);
  for (ULONG i = 0; i < Index; i++) {
    Card->Counts[i] += (i * ${n}) & 0xFF;
    Card->Total += Card->Counts[i];
  }
  if (!IsListEmpty(&Card->Queue)) {
    status = STATUS_DEVICE_BUSY;
  }
  KeReleaseSpinLock(&Card->Lock, irql);
  return status;
}

`;

/** Calls the first routine of every file. */
const entry = (names) => `
${names.map((name) => `NTSTATUS ${name}(CARD *Card, ULONG Index);`).join("\n")}

NTSTATUS DriverEntry(PDRIVER_OBJECT Driver, PUNICODE_STRING Path) {
  WDF_DRIVER_CONFIG config;
  CARD card = {0};

  KeInitializeSpinLock(&card.Lock);
  InitializeListHead(&card.Queue);
${names.map((name) => `  ${name}(&card, 2);`).join("\n")}
  WDF_DRIVER_CONFIG_INIT(&config, NULL);
  config.DriverInitFlags = WdfDriverInitNonPnpDriver;
  return WdfDriverCreate(Driver, Path, WDF_NO_OBJECT_ATTRIBUTES, &config, WDF_NO_HANDLE);
}
`;

/** The sources are `0.c`, `1.c` and so on. */
export function generateDriver(folder, lines, files) {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "card.h"), HEADER);
  const firsts = Array.from({ length: files }, (_, file) => `Routine${file}_0`);
  for (let file = 0; file < files; file++) {
    const routines = Array.from({ length: lines / files / 20 }, (_, n) =>
      routine(`Routine${file}_${n}`, n + 1),
    );
    const text = `#include "card.h"\n\n${routines.join("")}${file === 0 ? entry(firsts) : ""}`;
    writeFileSync(join(folder, `${file}.c`), text);
  }
}
