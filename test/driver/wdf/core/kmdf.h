// A KMDF driver with many variants. The test chooses them, and `Is` tells which are chosen.
#include <ntddk.h>
#include <wdf.h>

BOOLEAN Is(const char *Variant);
void Note(const char *Text);
void NoteValue(const char *Text, ULONG64 Value);
#define Expect(Condition) NT_ASSERT(Condition)
#define OK(Call) Expect((Call) == STATUS_SUCCESS)

#define BUFFERED CTL_CODE(FILE_DEVICE_UNKNOWN, 0x800, METHOD_BUFFERED, FILE_ANY_ACCESS)
#define NEITHER CTL_CODE(FILE_DEVICE_UNKNOWN, 0x800, METHOD_NEITHER, FILE_ANY_ACCESS)

typedef struct {
  ULONG Value;
  WDFMEMORY Input, Output;
} EXTRA;
WDF_DECLARE_CONTEXT_TYPE_WITH_NAME(EXTRA, Extra)

extern WDFDEVICE Device;
extern WDFQUEUE Queue, Manual;
extern WDFSPINLOCK Lock;

NTSTATUS CreateQueues(void);
void BeforeCreate(PWDFDEVICE_INIT DeviceInit);
NTSTATUS AfterCreate(void);
NTSTATUS AddSideband(void);
void InStep(const char *Step);
void CheckedRead(WDFREQUEST Request);
EVT_WDF_IO_IN_CALLER_CONTEXT InCallerContext;

static inline PWDF_OBJECT_ATTRIBUTES Under(PWDF_OBJECT_ATTRIBUTES Attributes, WDFOBJECT Parent) {
  WDF_OBJECT_ATTRIBUTES_INIT_CONTEXT_TYPE(Attributes, EXTRA);
  Attributes->ParentObject = Parent;
  return Attributes;
}
