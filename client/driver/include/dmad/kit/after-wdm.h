// What the WDK's wdm.h does with the processor, the debugger or the kernel's memory, as dmad does it.

#include "../assertions.h"

#define KeGetCurrentProcessorIndex() KeGetCurrentProcessorNumberEx(NULL)

#undef KD_DEBUGGER_ENABLED
#define KD_DEBUGGER_ENABLED FALSE
#undef KD_DEBUGGER_NOT_PRESENT
#define KD_DEBUGGER_NOT_PRESENT TRUE

// dmad has no such page. As a variable it is named as missing, and not taken for a wild pointer.
#undef SharedUserData
EXTERN_C struct _KUSER_SHARED_DATA *const SharedUserData;
