import { CancelReason } from "../../../gen/dma/v1/channels_pb.js";
import { NtStatus } from "../../../gen/dma/v1/common_pb.js";

/** What the three agents saw of one round. */
export interface Round {
  /** Of the allocation call. */
  readonly status: NtStatus;
  readonly cancelled: boolean;
  readonly reason: CancelReason;
  readonly routineCalls: number;
  /** Whether a request for the adapter and the whole pool was granted afterwards. */
  readonly poolWhole: boolean;
}

/** Each way in which a round broke the contract of CancelAdapterChannel. */
export function judge({ status, cancelled, reason, routineCalls, poolWhole }: Round): string[] {
  const answer = `the cancel returned ${cancelled ? "TRUE" : "FALSE"} (${CancelReason[reason]})`;
  const reasons = cancelled
    ? [CancelReason.PREEMPTED, CancelReason.DEQUEUED]
    : [CancelReason.ABOUT_TO_BE_CALLED, CancelReason.ALREADY_CALLED];
  const expectedStatus = reason === CancelReason.PREEMPTED ? NtStatus.CANCELLED : NtStatus.SUCCESS;
  return [
    routineCalls !== (cancelled ? 0 : 1) &&
      `${answer}, yet the routine ran ${routineCalls === 1 ? "once" : `${routineCalls} times`}`,
    !reasons.includes(reason) && `${answer}, which do not go together`,
    status !== expectedStatus && `${answer}, yet the allocation gave ${NtStatus[status]}`,
    !poolWhole && "the adapter or some map registers never came back",
  ].filter((violation) => violation !== false);
}
