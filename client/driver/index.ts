// `dmad/driver`: a Windows driver's own C source, as an agent.
//
//   project/    reads a .vcxproj or C files        runtime/   its memory and threads, in a sandbox
//   compiler/   turns them into WebAssembly        wdm/       the kernel that it calls
//   include/    the headers that it includes       wdf/       KMDF, on that kernel
//   driver.ts   what a scenario does with it
//
// What this file exports stays compatible from release to release.

/// <reference lib="esnext.disposable" preserve="true" />
/// <reference types="node" preserve="true" />
export * from "../devices/index.js";
export { CompileError } from "./compiler/errors.js";
export { compileDriver } from "./driver.js";
export type {
  AcpiValue,
  BufferPlacement,
  CompiledDriver,
  CompileOptions,
  DriverFile,
  DriverFunction,
  DriverThread,
  Inf,
  InfValue,
  IoResult,
  LoadedDriver,
  LoadOptions,
  RegistryValue,
} from "./types.js";
