import { Dialect, type Profile, WindowsVersion } from "../../gen/dma/v1/profile_pb.js";
import type { Init } from "../base/base.js";

/** The built-in profiles: what each changes from the defaults. */
export const PRESETS: ReadonlyMap<string, Init<Profile>> = new Map<string, Init<Profile>>([
  ["default", {}],
  ["kmdf", { dialect: Dialect.KMDF }],
  ["windows7", { windowsVersion: WindowsVersion.WINDOWS_VERSION_7 }],
  ["windows8", { windowsVersion: WindowsVersion.WINDOWS_VERSION_8 }],
  ["desktop", { nullMapRegisterBase: true }],
  ["iommu", { iommu: true }],
  ["arm", { nonCoherentCache: true }],
  ["starved", { mapRegisters: 16, bounceEverything: true }],
  ["strict", { iommu: true, bounceEverything: true, haltOnError: true }],
]);
