// A flag that would change nothing gets a note and is not refused, since scripts may already pass it.
import type { DialOptions } from "../../client/credentials.js";
import { camelCase, connectionFlags } from "./options.js";

/** On the command line itself. A DMAD_ variable may be meant for another command. */
function isGiven(flag: string): boolean {
  const form = new RegExp(`^--(no-)?(${flag}|${camelCase(flag)})(=|$)`);
  return process.argv.slice(2).some((word) => form.test(word));
}

/** Says of each of these flags that was given: "--FLAG has no effect WHEN." */
export function noteUnused(flags: readonly string[], when: string): void {
  for (const flag of flags.filter(isGiven)) {
    const written = process.argv.includes(`--no-${flag}`) ? `no-${flag}` : flag;
    console.error(`dmad: --${written} has no effect ${when}.`);
  }
}

/** For a command that starts a daemon of its own unless it is given an address. */
export function noteUnusedConnection({ address }: DialOptions): void {
  if (address) return;
  const flags = Object.keys(connectionFlags).filter((flag) => flag !== "address");
  noteUnused(flags, "without --address");
}
