/** "driver.ts:41": where `entry` was called from. */
export function sourceLine(entry: object): string {
  const holder: { stack?: string } = {};
  Error.captureStackTrace(holder, entry as () => void);
  const frame = holder.stack?.split("\n")[1] ?? "";
  const [, file, line] = /([^\\/(\s]+?)(?:\?[^:]*)?:(\d+):\d+\)?$/.exec(frame) ?? [];
  return file ? `${file.slice(-80)}:${line}` : "";
}
