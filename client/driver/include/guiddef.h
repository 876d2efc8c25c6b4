// GUIDs. Each inclusion sets DEFINE_GUID anew: it defines after initguid.h, and only declares
// before.

#include "dmad/guid.h"

#undef DEFINE_GUID
#ifdef INITGUID
#define DEFINE_GUID(Name, a, b, c, ...) DMAD_CONSTANT GUID Name = {a, b, c, {__VA_ARGS__}}
#else
#define DEFINE_GUID(Name, ...) EXTERN_C const GUID Name
#endif
