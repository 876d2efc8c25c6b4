import { embed } from "dmad/testing";
import { expect, test } from "vitest";
import { readTraceFile } from "../../server/report/trace-window.js";
import { scratch } from "../support/cli.js";

test("an embedded machine writes its whole trace when it closes", async () => {
  const traceFile = scratch("embedded.jsonl");
  const k = await embed({ traceFile });
  const cell = await k.createCell();
  for (let call = 0; call < 5000; call++) await k.readCell(cell);
  await k.close();
  const { events, warnings } = await readTraceFile(traceFile);
  expect([events.length, events.at(-1).name, warnings]).toEqual([5003, "Goodbye", []]);
});
