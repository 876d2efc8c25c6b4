// How the messages of both ends write numbers.

export function hex(value: number | bigint): string {
  return `0x${value.toString(16)}`;
}

export function irqlName(irql: number): string {
  return ["PASSIVE_LEVEL", "APC_LEVEL", "DISPATCH_LEVEL"][irql] ?? `IRQL ${irql}`;
}
