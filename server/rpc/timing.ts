/** The daemon's timeouts, in milliseconds. 0 turns one off. */
export const TIMEOUTS = {
  keepaliveMs: {
    default: 15_000,
    means: "Ping clients this often, and drop one that takes as long to answer",
  },
  stallMs: { default: 30_000, means: "Drop an agent that leaves its frames unread for this long" },
  machineIdleMs: {
    default: 600_000,
    means: "Delete a machine that has had no agent and no call for this long",
  },
} as const;

export type Timeouts = Readonly<Record<keyof typeof TIMEOUTS, number>>;
