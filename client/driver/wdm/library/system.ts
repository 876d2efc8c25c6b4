// What the machine says that it is: Windows 11 22H2, with two processors in one group and node.
// Threads are not tied to processors, and each is told that it is on the first.
import {
  GROUP_AFFINITY,
  INVALID_PROCESSOR_INDEX,
  OSVERSIONINFOEXW,
  PROCESSOR_NUMBER,
  STATUS_INVALID_PARAMETER,
  STATUS_SUCCESS,
  UNICODE_STRING,
} from "../../../../gen/wdm/layouts.js";
import type { WdmThread } from "../context.js";
import { store } from "../driver-memory.js";
import {
  atAnyIrql,
  atPassive,
  type Family,
  upToApc,
  upToDispatch,
  withoutEffect,
} from "../family.js";
import { get, set, setAll } from "../fields.js";

const VERSION = { dwMajorVersion: 10, dwMinorVersion: 0, dwBuildNumber: 22621, dwPlatformId: 2 };
const NTDDI_WIN10_NI = 0x0a00000c;
const WDM_VERSION = 0x0600;
const WORKSTATION = 1;
const PROCESSORS = 2;
const AFFINITY = 2 ** PROCESSORS - 1;
const ALL_GROUPS = 0xffff;
const INITIAL_STACK = -(2 ** 32);

function getVersion(t: WdmThread, info: number): number {
  const size = get(t, info, OSVERSIONINFOEXW.dwOSVersionInfoSize);
  const extended = size === OSVERSIONINFOEXW.bytes;
  const bytes = extended ? size : OSVERSIONINFOEXW.wServicePackMajor.offset;
  t.check(info, bytes, "write");
  t.setBytes(info + 4, new Uint8Array(bytes - 4));
  setAll(t, info, OSVERSIONINFOEXW, VERSION);
  if (extended) set(t, info, OSVERSIONINFOEXW.wProductType, WORKSTATION);
  return STATUS_SUCCESS;
}

function countInGroup(_: WdmThread, group: number): number {
  return group === 0 || group === ALL_GROUPS ? PROCESSORS : 0;
}

async function describeProcessor(t: WdmThread, index: number, to: number): Promise<void> {
  await store(t, to, PROCESSOR_NUMBER.bytes, index << (8 * PROCESSOR_NUMBER.Number.offset));
}

async function describeGroup(t: WdmThread, to: number, mask: number): Promise<void> {
  const bytes = new Uint8Array(GROUP_AFFINITY.bytes);
  bytes[GROUP_AFFINITY.Mask.offset] = mask;
  await t.write(to, bytes);
}

export const SYSTEM: Family = {
  title: "Versions and processors",
  functions: {
    RtlGetVersion: atPassive(getVersion),
    PsGetVersion: atPassive(async (t, major: number, minor: number, build: number, csd: number) => {
      if (major) await store(t, major, 4, VERSION.dwMajorVersion);
      if (minor) await store(t, minor, 4, VERSION.dwMinorVersion);
      if (build) await store(t, build, 4, VERSION.dwBuildNumber);
      if (csd) set(t, csd, UNICODE_STRING.Length, 0);
      // It is no checked build.
      return false;
    }),
    RtlIsNtDdiVersionAvailable: atPassive((_, version: number) => version <= NTDDI_WIN10_NI),
    IoIsWdmVersionAvailable: atPassive(
      (_, major: number, minor: number) => ((major << 8) | minor) <= WDM_VERSION,
    ),
    KeQueryActiveProcessors: atAnyIrql(() => AFFINITY),
    KeQueryActiveProcessorCount: atAnyIrql(async (t, affinity: number) => {
      if (affinity) await store(t, affinity, 8, AFFINITY);
      return PROCESSORS;
    }),
    KeQueryActiveProcessorCountEx: atAnyIrql(countInGroup),
    KeQueryMaximumProcessorCount: atAnyIrql(() => PROCESSORS),
    KeQueryMaximumProcessorCountEx: atAnyIrql(countInGroup),
    KeGetProcessorNumberFromIndex: atAnyIrql(async (t, index: number, to: number) => {
      if (index >= PROCESSORS) return STATUS_INVALID_PARAMETER;
      await describeProcessor(t, index, to);
      return STATUS_SUCCESS;
    }),
    KeGetCurrentProcessorNumber: atAnyIrql(() => 0),
    KeGetCurrentProcessorNumberEx: atAnyIrql(async (t, to: number) => {
      if (to) await describeProcessor(t, 0, to);
      return 0;
    }),
    KeGetProcessorIndexFromNumber: atAnyIrql((t, processor: number) => {
      const number = get(t, processor, PROCESSOR_NUMBER.Number);
      const exists = get(t, processor, PROCESSOR_NUMBER.Group) === 0 && number < PROCESSORS;
      return exists ? number : INVALID_PROCESSOR_INDEX;
    }),
    KeQueryActiveGroupCount: atAnyIrql(() => 1),
    KeQueryMaximumGroupCount: atAnyIrql(() => 1),
    KeQueryGroupAffinity: atAnyIrql((_, group: number) => (group === 0 ? AFFINITY : 0)),
    KeGetCurrentNodeNumber: atAnyIrql(() => 0),
    KeQueryHighestNodeNumber: atAnyIrql(() => 0),
    KeQueryNodeActiveAffinity: atAnyIrql(async (t, node: number, to: number, count: number) => {
      if (to) await describeGroup(t, to, node === 0 ? AFFINITY : 0);
      if (count) await store(t, count, 2, node === 0 ? PROCESSORS : 0);
    }),
    KeSetSystemGroupAffinityThread: withoutEffect(
      upToDispatch(async (t, _affinity: number, previous: number) => {
        if (previous) await describeGroup(t, previous, 0);
      }),
    ),
    KeRevertToUserGroupAffinityThread: withoutEffect(upToDispatch(() => {})),
    // A thread's variables lie in no one range here, so this is only some address above them all.
    IoGetInitialStack: withoutEffect(upToApc(() => INITIAL_STACK)),
    KeSetSystemAffinityThread: withoutEffect(upToDispatch(() => {})),
    KeSetSystemAffinityThreadEx: withoutEffect(upToDispatch(() => 0)),
    KeRevertToUserAffinityThread: withoutEffect(upToDispatch(() => {})),
    KeRevertToUserAffinityThreadEx: withoutEffect(upToDispatch(() => {})),
  },
  variables: { KeNumberProcessors: (t, address) => t.setU8(address, PROCESSORS) },
};
