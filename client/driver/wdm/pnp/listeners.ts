// Who has registered for PnP notifications, and what they have yet to be told.
import type { WdmThread } from "../context.js";
import { wakeManager } from "../io/pnp-lock.js";
import { defineTable } from "../records.js";

/** The GUIDs of these events differ only in their first byte, which is the value here. */
export enum PnpEvent {
  INTERFACE_ARRIVAL = 4,
  INTERFACE_REMOVAL,
  QUERY_REMOVE,
  REMOVE_CANCELLED,
  REMOVE_COMPLETE,
}

/** It has a `guid` for a class of interface, a `pdo` for a device, or neither for hardware profiles. */
export interface Registration {
  readonly entry: number;
  readonly callback: number;
  readonly context: number;
  readonly guid?: string;
  readonly pdo?: number;
  readonly file?: number;
}
export const REGISTRATIONS = defineTable<Registration>();

export type Pending =
  | { readonly entry: number; readonly link: string; readonly event: PnpEvent }
  | {
      readonly pdo: number;
      readonly copy: number;
      readonly done: number;
      readonly context: number;
    };
export const PENDING = defineTable<Pending>();

export async function announceInterface(
  t: WdmThread,
  guid: string,
  link: string,
  enabled: boolean,
): Promise<void> {
  const event = enabled ? PnpEvent.INTERFACE_ARRIVAL : PnpEvent.INTERFACE_REMOVAL;
  const listeners = REGISTRATIONS.rows(t).filter((row) => row.guid === guid);
  for (const { entry } of listeners) PENDING.add(t, { entry, link, event });
  if (listeners.length > 0) await wakeManager(t);
}
