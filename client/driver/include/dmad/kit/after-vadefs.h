// ARM64 is compiled with x64's calling convention, which passes variadic arguments differently.
#undef _crt_va_start
#define _crt_va_start(List, Last) __builtin_va_start(List, Last)
#undef _crt_va_arg
#define _crt_va_arg(List, Type) __builtin_va_arg(List, Type)
