// Compiles against the kit beside it, and with OWN against dmad's headers.
#include <NTDDK.h>
#include <wdf.h>

#ifndef OWN
#include <kitonly.h>
#endif

NTSTATUS DriverEntry(PDRIVER_OBJECT object, PUNICODE_STRING path) {
  WDF_DRIVER_CONFIG config = {sizeof config, NULL, NULL, WdfDriverInitNonPnpDriver, 0};
  WDFDRIVER driver;
  NTSTATUS status = WdfDriverCreate(object, path, NULL, &config, &driver);
#ifndef OWN
  NT_ASSERT(WdfDriverGlobals->Driver == driver && KIT_ONLY_VALUE == 42);
#endif
  return status;
}

void Works(void) {
  UNICODE_STRING name;
  RtlInitUnicodeString(&name, L"card");
  NT_ASSERT(name.Length == 8 && strlen(name.Length ? "abc" : "") == 3);
  KIRQL irql = KeRaiseIrqlToDpcLevel();
  NT_ASSERT(irql == 0 && KeGetCurrentIrql() == DISPATCH_LEVEL);
  try {
    KeLowerIrql(irql);
  } finally {
    YieldProcessor();
  }
  NT_ASSERT(KeQueryInterruptTime() > 0 && KeGetCurrentThread() && KeNumberProcessors == 2);
}

void Asserts(void) {
  NT_ASSERT(KeGetCurrentIrql() == 1); /* Asserts */
}

void Paged(void) {
  KeRaiseIrqlToDpcLevel();
  PAGED_CODE(); /* Paged */
}

void LocksTwice(void) {
  static FAST_MUTEX mutex;
  KeInitializeGuardedMutex(&mutex);
  KeAcquireGuardedMutex(&mutex);
  KeAcquireGuardedMutex(&mutex); /* LocksTwice */
}

void Dereferences(void) {
  KEVENT event;
  ObDereferenceObject(&event); /* Dereferences */
}

void Unlinks(void) {
  LIST_ENTRY head = {&head, &head}, entry = {&head, &head};
  RemoveEntryList(&entry); /* Unlinks */
}

void Stops(void) {
  KeBugCheck(0xE2); /* Stops */
}

#ifndef OWN
void Lacking(void) {
  ExNotInDmad();
  WdfNotInDmad();
}

// The driver's own macro for a kernel function outlasts another inclusion of the kit's header.
#undef YieldProcessor
#define YieldProcessor() 7
#include <wdm.h>
int Seven = YieldProcessor();
#endif
