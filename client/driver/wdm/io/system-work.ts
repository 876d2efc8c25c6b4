// Work that the system leaves to one of its own threads.
import { PASSIVE_LEVEL } from "../../../../gen/wdm/layouts.js";
import type { Thread } from "../../../thread.js";
import type { WdmThread } from "../context.js";
import { enterRoutine } from "../enter.js";
import { freeRequest } from "./irp.js";

/**
 * Has `body` run on a work item that is used once. Its `t` is another thread, so it must capture
 * addresses only.
 */
export async function runOnWorkItem(
  t: WdmThread,
  name: string,
  body: (t: WdmThread) => Promise<unknown>,
): Promise<void> {
  const { driver } = t.context;
  const { workItem } = await t.k.createWorkItem({ name });
  const workerRoutine = (k: Thread): Promise<void> =>
    enterRoutine(driver, k, { routine: "work item", irql: PASSIVE_LEVEL }, async (t) => {
      await freeRequest(t, workItem);
      await body(t);
    });
  await t.k.queueWorkItem({ workItem, workerRoutine });
}
