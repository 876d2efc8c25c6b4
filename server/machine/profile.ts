import { create, type DescEnum, type MessageInitShape } from "@bufbuild/protobuf";
import { shorten } from "../../client/protocol/shorten.js";
import {
  Dialect,
  type Profile,
  ProfileSchema,
  Scheduler,
  WindowsVersion,
} from "../../gen/dma/v1/profile_pb.js";
import { inRange, MAX_DELAY_MS, malformed, requireKnown } from "../base/arguments.js";
import type { Settings } from "../base/base.js";
import { type Limits, requireWithin } from "../base/limits.js";
import { checkFault } from "../hardware/faults.js";
import { PRESETS } from "./presets.js";

/** Replay tokens store only what differs from these, so they can never change. */
export const DEFAULT_SETTINGS: Settings = {
  $typeName: "dma.v1.Profile",
  mapRegisters: 1024,
  windowsVersion: WindowsVersion.WINDOWS_VERSION_11,
  dialect: Dialect.DOCUMENTED,
  scheduler: Scheduler.FREE,
  seed: 1,
  dispatchLatencyMs: 0,
  deviceLatencyMs: 0,
  maxRegistersPerAdapter: 0,
  bounceEverything: false,
  iommu: false,
  nonCoherentCache: false,
  nullMapRegisterBase: false,
  haltOnError: false,
  systemDmaChannels: 8,
  systemDmaAddressWidth: 32,
  systemDmaScatterGather: false,
  faults: [],
  inlineRoutines: false,
  frameworkDialect: Dialect.KMDF,
  lowCommonBuffers: false,
  sharedInterruptLines: false,
};

/** Lays the fields that `profile` sets over a preset or, with none, over `base`. */
export function resolveProfile(
  base: Settings,
  limits: Limits,
  { profile, preset }: { profile?: Profile | undefined; preset?: string | undefined },
): Settings {
  const settings = overlay(preset ? overlay(DEFAULT_SETTINGS, presetNamed(preset)) : base, profile);
  requireWithin(limits, "mapRegisters", settings.mapRegisters);
  requireWithin(limits, "faults", settings.faults.length);
  inRange("map_registers", settings.mapRegisters, 1, limits.mapRegisters);
  requireKnown("windows_version", settings.windowsVersion, WindowsVersion);
  requireKnown("dialect", settings.dialect, Dialect);
  requireKnown("framework_dialect", settings.frameworkDialect, Dialect);
  requireKnown("scheduler", settings.scheduler, Scheduler);
  inRange("dispatch_latency_ms", settings.dispatchLatencyMs, 0, MAX_DELAY_MS);
  inRange("device_latency_ms", settings.deviceLatencyMs, 0, MAX_DELAY_MS);
  inRange("system_dma_channels", settings.systemDmaChannels, 0, 64);
  inRange("system_dma_address_width", settings.systemDmaAddressWidth, 24, 64);
  for (const fault of settings.faults) {
    checkFault(fault);
    if (fault.device !== 0n)
      throw malformed("A profile's faults cannot name a device: it has none yet.");
  }
  return settings;
}

export function presetNamed(name: string): Profile {
  const preset = PRESETS.get(name);
  if (preset) return create(ProfileSchema, preset as MessageInitShape<typeof ProfileSchema>);
  const known = [...PRESETS.keys()].join(", ");
  throw malformed(
    `There is no built-in profile ${JSON.stringify(shorten(name, 80))}. There are: ${known}.`,
  );
}

export function differenceFromDefaults(settings: Settings): Profile | undefined {
  const changed = Object.entries(settings).filter(
    ([field, value]) => value !== DEFAULT_SETTINGS[field as keyof Settings],
  );
  return changed.length > 0 ? create(ProfileSchema, Object.fromEntries(changed)) : undefined;
}

/** An enum's value as a profile file spells it: "kmdf" for DIALECT_KMDF. */
export function enumWord({ values }: DescEnum, name: string): string {
  const prefix = values[0]?.name.replace(/UNSPECIFIED$/, "") ?? "";
  return name.slice(prefix.length).toLowerCase();
}

function overlay(base: Settings, profile: Profile | undefined): Settings {
  const merged: Record<string, unknown> = { ...base };
  for (const { localName, fieldKind } of ProfileSchema.fields) {
    const value = profile?.[localName as keyof Settings];
    const unset =
      value === undefined ||
      (fieldKind === "enum" && value === 0) ||
      (Array.isArray(value) && value.length === 0);
    if (!unset) merged[localName] = value;
  }
  // Whoever chooses a dialect means it for KMDF drivers too.
  if (profile?.dialect && !profile.frameworkDialect) merged.frameworkDialect = profile.dialect;
  return merged as Settings;
}
