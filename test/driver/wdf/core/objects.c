// The tree, memory, collections, the registry, locks and deferred work.
#include "kmdf.h"

typedef struct { ULONG64 Wide; } OTHER;
WDF_DECLARE_CONTEXT_TYPE(OTHER)

static VOID CleanedUp(WDFOBJECT Object) {
  NoteValue(KeGetCurrentIrql() ? "raised cleanup" : "cleanup", Extra(Object)->Value);
}
static VOID Destroyed(WDFOBJECT Object) { NoteValue("destroy", Extra(Object)->Value); }

static WDFOBJECT Create(WDFOBJECT Parent, ULONG Value) {
  WDF_OBJECT_ATTRIBUTES attributes;
  WDFOBJECT object;
  Under(&attributes, Parent)->EvtCleanupCallback = CleanedUp;
  attributes.EvtDestroyCallback = Destroyed;
  if (Is("passive object")) attributes.ExecutionLevel = WdfExecutionLevelPassive;
  OK(WdfObjectCreate(&attributes, &object)); /* creates */
  Extra(object)->Value = Value;
  return object;
}

void Tree(void) {
  WDFOBJECT root = Create(NULL, 1), child = Create(root, 2), late;
  WDF_OBJECT_ATTRIBUTES attributes;
  Create(child, 3);
  Create(root, 4);
  WdfObjectReference(child);
  WdfObjectDelete(root);
  Expect(WdfObjectCreate(Under(&attributes, child), &late) == STATUS_DELETE_PENDING && !late);
  Note("dereference");
  WdfObjectDereference(child);
}

void DeleteRaised(void) {
  WDFOBJECT object = Create(NULL, 1);
  WdfSpinLockAcquire(Lock);
  WdfObjectDelete(object);
  WdfSpinLockRelease(Lock);
}

void Contexts(void) {
  WDF_OBJECT_ATTRIBUTES attributes;
  WDFOBJECT object;
  OTHER *other, *again;
  OK(WdfObjectCreate(Under(&attributes, NULL), &object));
  Expect(!WdfObjectGet_OTHER(object) && WdfObjectContextGetObject(Extra(object)) == object);
  WDF_OBJECT_ATTRIBUTES_INIT_CONTEXT_TYPE(&attributes, OTHER);
  attributes.ContextSizeOverride = 2 * sizeof(OTHER);
  OK(WdfObjectAllocateContext(object, &attributes, (PVOID *)&other));
  Expect(other == WdfObjectGet_OTHER(object) && other[1].Wide == 0);
  Expect(WdfObjectAllocateContext(object, &attributes, (PVOID *)&again) == STATUS_OBJECT_NAME_EXISTS);
  Expect(again == other);
  attributes.ContextSizeOverride = 1;
  Expect(WdfObjectCreate(&attributes, &object) == STATUS_WDF_OBJECT_ATTRIBUTES_INVALID);
  Under(&attributes, NULL)->SynchronizationScope = WdfSynchronizationScopeQueue;
  Expect(WdfObjectCreate(&attributes, &object) == STATUS_WDF_SYNCHRONIZATION_SCOPE_INVALID);
}

void Memory(void) {
  WDFMEMORY memory;
  WDFLOOKASIDE list;
  UCHAR bytes[4] = {1, 2, 3, 4}, *buffer;
  size_t size;
  OK(WdfMemoryCreate(NULL, PagedPool, 0, 3, &memory, (PVOID *)&buffer));
  OK(WdfMemoryCopyFromBuffer(memory, 1, bytes, 2));
  Expect(buffer[2] == 2 && WdfMemoryGetBuffer(memory, &size) == buffer && size == 3);
  Expect(WdfMemoryCopyToBuffer(memory, 2, bytes, 2) == STATUS_BUFFER_TOO_SMALL);
  Expect(WdfMemoryCreate(NULL, PagedPool, 0, 0, &memory, NULL) == STATUS_INVALID_PARAMETER);
  OK(WdfMemoryCreatePreallocated(NULL, bytes, 4, &memory));
  OK(WdfMemoryAssignBuffer(memory, bytes + 1, 2));
  Expect(WdfMemoryGetBuffer(memory, &size) == bytes + 1 && size == 2);
  WdfObjectDelete(memory);
  OK(WdfLookasideListCreate(NULL, 24, NonPagedPoolNx, NULL, 0, &list));
  OK(WdfMemoryCreateFromLookaside(list, &memory));
  Expect(WdfMemoryGetBuffer(memory, &size) && size == 24);
}

void Collections(void) {
  WDFOBJECT first = Create(NULL, 1), second = Create(NULL, 2);
  WDFCOLLECTION all;
  OK(WdfCollectionCreate(NULL, &all));
  OK(WdfCollectionAdd(all, first));
  OK(WdfCollectionAdd(all, second));
  OK(WdfCollectionAdd(all, Device));
  Expect(WdfCollectionGetCount(all) == 3 && WdfCollectionGetItem(all, 1) == second);
  Expect(WdfCollectionGetFirstItem(all) == first && WdfCollectionGetLastItem(all) == Device);
  WdfObjectDelete(first);
  WdfObjectDelete(second);
  WdfCollectionRemove(all, second);
  WdfCollectionRemoveItem(all, 1);
  Expect(!WdfCollectionGetItem(all, 1));
  WdfObjectDelete(all);
}

static WDFCOLLECTION Items;

void FillCollection(void) {
  OK(WdfCollectionCreate(NULL, &Items));
  for (int left = Is("long") ? 20 : 1; left > 0; left--) OK(WdfCollectionAdd(Items, Device));
}

void WalkCollection(void) {
  if (Is("locks")) WdfSpinLockAcquire(Lock);
  for (ULONG i = 0; i < WdfCollectionGetCount(Items); i++)
    Expect(WdfCollectionGetItem(Items, i) == Device); /* walks */
  if (Is("locks")) WdfSpinLockRelease(Lock);
}

void ShrinkCollection(void) {
  WdfSpinLockAcquire(Lock);
  WdfCollectionRemoveItem(Items, 0);
  WdfSpinLockRelease(Lock);
}

void AwaitEmptyCollection(void) {
  while (WdfCollectionGetCount(Items)) continue;
  Note("empty");
}

void Registry(void) {
  DECLARE_CONST_UNICODE_STRING(supplied, L"Supplied");
  DECLARE_CONST_UNICODE_STRING(name, L"Name");
  DECLARE_UNICODE_STRING_SIZE(text, 16);
  WDFKEY key, below;
  WDFSTRING string;
  WDFMEMORY memory;
  WDFCOLLECTION all;
  ULONG value, length, type;
  OK(WdfDriverOpenParametersRegistryKey(WdfGetDriver(), KEY_READ, NULL, &key));
  OK(WdfRegistryQueryULong(key, &supplied, &value));
  Expect(value == 42 && WdfRegistryWdmGetHandle(key));
  Expect(WdfRegistryQueryULong(key, &name, &value) == STATUS_OBJECT_NAME_NOT_FOUND);
  OK(WdfRegistryCreateKey(key, &name, KEY_WRITE, 0, NULL, NULL, &below));
  OK(WdfRegistryAssignULong(below, &name, 7));
  Expect(WdfRegistryRemoveKey(key) == STATUS_CANNOT_DELETE);
  OK(WdfRegistryRemoveKey(below));
  OK(WdfRegistryCreateKey(key, &name, KEY_WRITE, 0, NULL, NULL, &below));
  Expect(WdfRegistryQueryULong(below, &name, &value) == STATUS_OBJECT_NAME_NOT_FOUND);
  OK(WdfRegistryAssignULong(below, &name, 7));
  WdfRegistryClose(below);
  OK(WdfDeviceOpenDevicemapKey(Device, &name, KEY_READ, NULL, &below));
  WdfRegistryClose(below);
  OK(WdfRegistryOpenKey(key, &name, KEY_READ, NULL, &below));
  OK(WdfRegistryQueryValue(below, &name, 4, &value, &length, &type));
  Expect(value == 7 && length == 4 && type == REG_DWORD);
  OK(WdfRegistryRemoveValue(below, &name));
  Expect(WdfRegistryQueryULong(below, &name, &value) == STATUS_OBJECT_NAME_NOT_FOUND);

  OK(WdfDeviceOpenRegistryKey(Device, PLUGPLAY_REGKEY_DEVICE, KEY_READ, NULL, &key));
  OK(WdfRegistryAssignValue(key, &name, REG_BINARY, 4, &value));
  OK(WdfRegistryQueryMemory(key, &name, PagedPool, NULL, &memory, &type));
  OK(WdfRegistryAssignMemory(key, &name, REG_DWORD, memory, NULL));
  OK(WdfRegistryQueryULong(key, &name, &length));
  Expect(length == 7 && type == REG_BINARY);

  OK(WdfDriverOpenPersistentStateRegistryKey(WdfGetDriver(), KEY_READ, NULL, &key));
  OK(WdfStringCreate(&name, NULL, &string));
  OK(WdfRegistryAssignUnicodeString(key, &name, &supplied));
  Expect(WdfRegistryQueryULong(key, &name, &value) == STATUS_OBJECT_TYPE_MISMATCH);
  OK(WdfRegistryQueryString(key, &name, string));
  OK(WdfCollectionCreate(NULL, &all));
  OK(WdfCollectionAdd(all, string));
  OK(WdfRegistryAssignMultiString(key, &name, all));
  OK(WdfRegistryQueryMultiString(key, &name, NULL, all));
  OK(WdfRegistryAssignString(key, &name, WdfCollectionGetItem(all, 1)));
  OK(WdfRegistryQueryUnicodeString(key, &name, NULL, &text));
  Expect(RtlEqualUnicodeString(&text, &supplied, FALSE));
}

static WDFWAITLOCK WaitLock;
static WDFOBJECT Shared;
static ULONG Count;

void CreateShared(void) {
  OK(WdfWaitLockCreate(NULL, &WaitLock));
  Shared = Create(NULL, 1);
}

void CountUnderLocks(void) {
  LONGLONG now = 0;
  OK(WdfWaitLockAcquire(WaitLock, NULL));
  Expect(WdfWaitLockAcquire(WaitLock, &now) == STATUS_TIMEOUT && KeAreApcsDisabled());
  Count++;
  WdfWaitLockRelease(WaitLock);
  WdfObjectAcquireLock(Device);
  Expect(KeGetCurrentIrql() == DISPATCH_LEVEL);
  Extra(Device)->Value++;
  WdfObjectReleaseLock(Device);
}

void UseShared(void) { WdfObjectReference(Shared), WdfObjectDereference(Shared); /* uses shared */ }
void DeleteShared(void) { WdfObjectDelete(Shared); /* deletes shared */ }
void UseDeleted(void) { DeleteShared(), UseShared(); }
void WrongType(void) { WdfIoQueueStart((WDFQUEUE)Device); /* wrong type */ }
void NoHandle(void) { WdfIoQueueStart((WDFQUEUE)&Count); /* no handle */ }
void NullHandle(void) { WdfIoQueueStart(NULL); /* null */ }
void OverDereference(void) { WdfObjectDereference(Shared); /* over */ }
void Leak(void) { WdfObjectReference(Shared); }
void LeakCollection(void) {
  WDFCOLLECTION all;
  OK(WdfCollectionCreate(NULL, &all)); /* creates collection */
  OK(WdfCollectionAdd(all, Queue));
  WdfObjectReference(all);
}
void DeleteDevice(void) { WdfObjectDelete(Device); /* deletes device */ }
void LockTwice(void) { WdfSpinLockAcquire(Lock), WdfSpinLockAcquire(Lock); /* lock twice */ }
void ReleaseFree(void) { WdfSpinLockRelease(Lock); /* release free */ }
void WaitTwice(void) { WdfWaitLockAcquire(WaitLock, NULL), WdfWaitLockAcquire(WaitLock, NULL); /* wait twice */ }
void StopRaised(void) { WdfSpinLockAcquire(Lock), WdfIoQueueStopSynchronously(Queue); /* raised */ }

static volatile LONG Runs;

static VOID Run(WDFOBJECT Object) {
  NoteValue("irql", KeGetCurrentIrql());
  InterlockedIncrement(&Runs);
  if (Is("restarts")) WdfTimerStart(Object, WDF_REL_TIMEOUT_IN_MS(1));
  if (Is("flushes itself")) WdfWorkItemFlush(Object); /* flushes itself */
  if (Is("deletes itself")) WdfObjectDelete(Object);
}

void Dpcs(void) {
  WDF_DPC_CONFIG config;
  WDF_OBJECT_ATTRIBUTES attributes;
  WDFDPC dpc;
  BOOLEAN removed;
  WDF_DPC_CONFIG_INIT(&config, (PFN_WDF_DPC)Run);
  Expect(WdfDpcCreate(&config, NULL, &dpc) == STATUS_WDF_PARENT_NOT_SPECIFIED);
  OK(WdfDpcCreate(&config, Under(&attributes, Device), &dpc));
  Expect(WdfDpcWdmGetDpc(dpc)->DeferredContext == dpc && WdfDpcEnqueue(dpc));
  removed = WdfDpcCancel(dpc, TRUE);
  Expect(Runs == !removed);
  NoteValue("removed", removed);
}

void Timers(void) {
  WDF_TIMER_CONFIG config;
  WDF_OBJECT_ATTRIBUTES attributes;
  WDFTIMER timer;
  LONG runs;
  WDF_TIMER_CONFIG_INIT(&config, (PFN_WDF_TIMER)Run);
  Under(&attributes, Queue);
  if (Is("passive timer")) attributes.ExecutionLevel = WdfExecutionLevelPassive;
  if (Is("queue scope")) {
    Expect(WdfTimerCreate(&config, &attributes, &timer) == STATUS_WDF_INCOMPATIBLE_EXECUTION_LEVEL);
    return;
  }
  OK(WdfTimerCreate(&config, &attributes, &timer));
  Expect(WdfTimerGetParentObject(timer) == Queue);
  Expect(!WdfTimerStart(timer, WDF_REL_TIMEOUT_IN_MS(1)));
  WdfTimerStop(timer, !Is("does not wait"));
  runs = Runs;
  Expect(runs == Runs); /* still runs */
}

void WorkItems(void) {
  WDF_WORKITEM_CONFIG config;
  WDF_OBJECT_ATTRIBUTES attributes;
  WDFWORKITEM item;
  WDF_WORKITEM_CONFIG_INIT(&config, (PFN_WDF_WORKITEM)Run);
  OK(WdfWorkItemCreate(&config, Under(&attributes, Device), &item));
  Expect(WdfWorkItemGetParentObject(item) == Device);
  WdfWorkItemEnqueue(item);
  if (Is("deletes itself")) return;
  WdfWorkItemEnqueue(item);
  WdfWorkItemFlush(item);
  NoteValue("runs", Runs);
}
