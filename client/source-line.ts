/** `Caller.source` is short: a longer file name loses its start. */
const LONGEST_NAME = 80;

/** Files of dmad that make calls for a user, who would learn nothing from their lines. */
const OWN_CALLERS = /[\\/](client[\\/]driver[\\/]driver|server[\\/]checks[\\/][\w-]+)\.[jt]s:/;

/** "driver.ts:41": where `entry` was called from. */
export function sourceLine(entry: object): string {
  const holder: { stack?: string } = {};
  Error.captureStackTrace(holder, entry as () => void);
  const frame = holder.stack?.split("\n")[1] ?? "";
  return OWN_CALLERS.test(frame) ? "" : sourceOfFrame(frame);
}

/** A frame is "at name (place:line:column)" or "at place:line:column". A place is a path or a URL. */
export function sourceOfFrame(frame: string): string {
  const form = frame.endsWith(")") ? /\((.+):(\d+):\d+\)$/ : /at (?:async )?(.+):(\d+):\d+$/;
  const [, place, line] = form.exec(frame) ?? [];
  if (!place) return "";
  const isUrl = /^[a-z]+:\/\//.test(place);
  const last = (isUrl ? place.replace(/[?#].*/, "") : place).replace(/.*[\\/]/, "");
  // A bundler such as Vite adds a query to plain paths too.
  const file = isUrl ? decoded(last) : last.replace(/(?<=\.\w+)\?.*/, "");
  return `${[...file].slice(-LONGEST_NAME).join("")}:${line}`;
}

function decoded(name: string): string {
  try {
    return decodeURIComponent(name);
  } catch {
    return name;
  }
}
