// What the drivers of this folder share. The test chooses variants, and `Is` tells which.
#include <ntddk.h>
#include <initguid.h>
#include <devpkey.h>
#include <wdmguid.h>

BOOLEAN Is(const char *Variant);
void Note(const char *Text, ULONG Value);
#define Expect(Condition) NT_ASSERT(Condition)
#define OK(Call) Expect((Call) == STATUS_SUCCESS)
#define CODE(Method) CTL_CODE(FILE_DEVICE_UNKNOWN, 0x800, Method, FILE_ANY_ACCESS)

DEFINE_GUID(PORT, 0x11111111, 0x2222, 0x3333, 0x44, 0x44, 0x55, 0x55, 0x55, 0x55, 0x55, 0x55);
DEFINE_GUID(OFFERED, 0x11111112, 0x2222, 0x3333, 0x44, 0x44, 0x55, 0x55, 0x55, 0x55, 0x55, 0x55);
