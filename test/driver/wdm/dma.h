// What the fixtures for DMA, MDLs and hardware share.
#pragma once

#include <ntddk.h>

void Expect(int condition);
void Log(ULONG64 value);
// The test plays the device: one access at a logical address, which moves bytes of one value.
void DeviceFill(ULONG64 address, ULONG length, ULONG value);
// The sum of the bytes that the device finds.
ULONG DeviceSum(ULONG64 address, ULONG length);
PVOID UserBuffer(ULONG length);

#define TAG 'tseT'
#define OPS (Adapter->DmaOperations)

static DEVICE_OBJECT Device;
static PDMA_ADAPTER Adapter;
static ULONG Registers;

static inline void GetAdapter(ULONG version, BOOLEAN master, ULONG width) {
  DEVICE_DESCRIPTION description = {.Version = version,
                                    .Master = master,
                                    .ScatterGather = TRUE,
                                    .Dma64BitAddresses = width == 64,
                                    .Dma32BitAddresses = TRUE,
                                    .DmaAddressWidth = width,
                                    .MaximumLength = 4 * PAGE_SIZE};
  Adapter = IoGetDmaAdapter(&Device, &description, &Registers);
  Expect(Adapter != NULL);
}

static inline PUCHAR Pool(ULONG length) {
  return ExAllocatePool2(POOL_FLAG_NON_PAGED, length, TAG);
}

static inline PMDL Describe(PVOID buffer, ULONG length) {
  PMDL mdl = IoAllocateMdl(buffer, length, FALSE, FALSE, NULL);
  MmBuildMdlForNonPagedPool(mdl);
  return mdl;
}

static inline ULONG Sum(const UCHAR *bytes, ULONG length) {
  ULONG sum = 0;
  for (ULONG i = 0; i < length; i++) sum += bytes[i];
  return sum;
}
