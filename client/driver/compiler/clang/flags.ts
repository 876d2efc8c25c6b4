// The flags that make clang read a source as MSVC does in a driver's build.
import type { Platform, Source } from "../../project/project.js";
import { CompileError } from "../errors.js";
import { ERROR_LIMIT } from "./absent.js";
import { CLANG_HEADERS, SYSTEM_HEADERS } from "./paths.js";
import { PREDEFINED_FLAGS } from "./predefined.js";

const COMMON = [
  ...["-triple", "x86_64-pc-windows-msvc19.40.0", "-fms-compatibility-version=19.40"],
  ...["-fms-extensions", "-fms-compatibility", "-fms-volatile", "-fcommon", "-ffp-contract=off"],
  ...["-disable-llvm-passes", "-disable-llvm-verifier"],
  ...["-debug-info-kind=line-tables-only", "-ferror-limit", `${ERROR_LIMIT}`],
  ...[
    "incompatible-pointer-types",
    "incompatible-function-pointer-types",
    "deprecated-non-prototype",
    "invalid-token-paste",
    "microsoft",
    "multichar",
    "pointer-sign",
    "unknown-pragmas",
    "ignored-pragmas",
    "ignored-attributes",
    "pragma-pack",
    "undefined-internal",
  ].map((name) => `-Wno-${name}`),
  // clang compiles a jump out of a __finally block to something else than MSVC does.
  "-Werror=jump-seh-finally",
  // `floor` and its like stay calls, which the kernel layer answers.
  "-fno-math-builtin",
  ...PREDEFINED_FLAGS,
];

const FOR_C = [
  // What MSVC accepts in C, with a warning at most. A function that dmad's headers lack is among
  // them: it becomes an import, and fails only if it is called.
  ...["implicit-function-declaration", "implicit-int", "int-conversion", "return-mismatch"].map(
    (name) => `-Wno-error=${name}`,
  ),
];

const FOR_CPP = [
  // `/kernel` has no RTTI, no C++ exceptions and no locks around a static variable's first use.
  ...["-fno-rtti", "-fno-threadsafe-statics"],
  // A driver's `new` returns NULL when pool runs out, and MSVC then skips the constructor.
  "-fcheck-new",
  // A function that ends with no `return` gives garbage, and does not trap.
  "-fno-strict-return",
  // Later versions make each virtual destructor refer to the global `delete`, which few drivers have.
  "-fclang-abi-compat=20",
  // With it, the line tables also have each function's classes and template arguments.
  "-gcodeview",
  // What MSVC accepts in C++, with a warning at most.
  ...[
    "address-of-temporary",
    "c++11-narrowing",
    "c++17-extensions",
    "c++20-extensions",
    "duplicate-decl-specifier",
    "dynamic-exception-spec",
    "implicit-exception-spec-mismatch",
    "invalid-offsetof",
    "new-returns-null",
    "non-pod-varargs",
    "register",
    "reserved-user-defined-literal",
    "writable-strings",
  ].map((name) => `-Wno-${name}`),
];

/**
 * ARM64 has x64's sizes and layouts, so it is compiled for x64 under its own macros. That keeps one
 * calling convention for the kernel's functions.
 */
const FOR_ARM64 = [
  ...["-U_M_X64", "-U_M_AMD64", "-D_M_ARM64=1"],
  // clang knows these names and refuses them on x64. translate/arm64.ts has them under the new ones.
  ...["set", "set64", "reset", "reset64"].flatMap((change) =>
    ["acq", "rel", "nf"].map(
      (order) => `-D_interlockedbittestand${change}_${order}=__dmad_bit_${change}_${order}`,
    ),
  ),
];

/** clang's name for each value of `/std:`. For C it takes all that MSVC does by default. */
const CPP_STANDARDS = new Map([
  ["c++14", "c++14"],
  ["c++17", "c++17"],
  ["c++20", "c++20"],
  ["c++23preview", "c++23"],
  ["c++latest", "c++23"],
]);

/** All but the forced includes, the action and the input. */
export function flagsOf(source: Source, platform: Platform): string[] {
  return [
    ...COMMON,
    ...(source.language === "c" ? FOR_C : cppFlags(source)),
    ...(platform === "arm64" ? FOR_ARM64 : []),
    ...(source.unsignedChar ? ["-fno-signed-char"] : []),
    ...source.defines.flatMap((define) => ["-D", define]),
    ...source.includes.flatMap((folder) => ["-I", folder]),
    ...["-isystem", SYSTEM_HEADERS, "-isystem", CLANG_HEADERS],
    ...["-x", source.language],
  ];
}

function cppFlags({ path, standard = "c++14", wcharIsTypedef }: Source): string[] {
  // MSVC ignores a standard of C for a file of C++.
  const known = CPP_STANDARDS.get(standard.startsWith("c++") ? standard : "c++14");
  if (!known) throw new CompileError(`${path}: error: dmad does not know /std:${standard}`);
  return [
    ...FOR_CPP,
    `-std=${known}`,
    // Before C++20, MSVC looks at a template's body only when it is used.
    ...(known < "c++20" ? ["-fdelayed-template-parsing"] : []),
    ...(wcharIsTypedef ? ["-fno-wchar"] : []),
  ];
}
