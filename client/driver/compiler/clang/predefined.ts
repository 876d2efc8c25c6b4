// Drivers that are also built for Linux tell the compilers apart by these macros, which MSVC lacks.
// With them defined, dmad would check other code than the code that ships.
const OF_CLANG_ONLY = `
  __clang__ __clang_major__ __clang_minor__ __clang_patchlevel__ __clang_version__ __llvm__
  __VERSION__ __x86_64__ __x86_64 __amd64__ __amd64 __aarch64__ __AARCH64EL__ __ARM_NEON __MMX__
  __SSE__ __SSE2__ __LITTLE_ENDIAN__ __BYTE_ORDER__ __ORDER_LITTLE_ENDIAN__ __ORDER_BIG_ENDIAN__
  __SIZEOF_INT128__`;

/** The flags that leave clang with MSVC's predefined macros. */
export const PREDEFINED_FLAGS: readonly string[] = OF_CLANG_ONLY.trim()
  .split(/\s+/)
  .map((name) => `-U${name}`);
