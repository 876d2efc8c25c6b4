// What a driver gets from wdfdriverentry.lib, which binds it to the framework.

#include "../wdf/version.h"

WDF_EXTERN_C_START

// WdfDriverCreate stores the driver's handle here.
DECLSPEC_SELECTANY WDF_DRIVER_GLOBALS DmadWdfDriverGlobals = {NULL, 0, 'rDxF', "", FALSE};
DECLSPEC_SELECTANY PWDF_DRIVER_GLOBALS WdfDriverGlobals = &DmadWdfDriverGlobals;

// Since 1.25 a driver may be newer than the framework, and asks these what the framework has.
#ifdef WDF_FIRST_VERSION_SUPPORTING_CLIENT_VERSION_HIGHER_THAN_FRAMEWORK
DECLSPEC_SELECTANY BOOLEAN WdfClientVersionHigherThanFramework = FALSE;
DECLSPEC_SELECTANY ULONG WdfFunctionCount = 0, WdfStructureCount = 0;
DECLSPEC_SELECTANY WDF_STRUCT_INFO WdfStructures = NULL;
#endif

WDF_EXTERN_C_END

#undef WDFVERIFY
#define WDFVERIFY(Condition) { ASSERT(Condition); }

// The accessor has no lines of its own, so that a bad handle is blamed on the line that passed it.
#undef WDF_DECLARE_CASTING_FUNCTION
#define WDF_DECLARE_CASTING_FUNCTION(Type, Accessor) \
  __attribute__((unused, always_inline, nodebug)) static inline Type *Accessor(WDFOBJECT Dmad) { \
    return WdfObjectGetTypedContext(Dmad, Type); \
  }
