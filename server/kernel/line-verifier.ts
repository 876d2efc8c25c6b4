import { edit } from "../../client/protocol/edits.js";
import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import { stateOf } from "../base/footprint.js";
import type { Device } from "../hardware/device.js";
import { say } from "../verifier/refusal.js";
import type { Kernel } from "./kernel.js";

// Judges a service routine by what it does to a level-triggered line.
//
// A routine may deal with one cause for each call, so calls in a row prove nothing by themselves. A
// call is fruitless if the line is asserted before and after it, and the device is as it was. The next
// call then meets the same device, and on one processor nothing else will ever run.

const FRUITLESS_CALLS = 3;
/** Without a model the machine cannot see what a routine achieves, so it can only count its calls. */
const CALLS_WITHOUT_MODEL = 100;
/** For a routine that keeps changing its device, but never the line. */
const CALLS_WITH_MODEL = 10_000;

/** What a running call of the routine began with, and what has happened since. */
interface Call {
  readonly ownDevice: boolean;
  readonly otherDevice: boolean;
  readonly modelState: Uint8Array | undefined;
  /** The routine itself has made the device drop the line. */
  acknowledged: boolean;
  progressed: boolean;
}

export class LineVerifier {
  /** Another device on the line asserts it, until the routine declines a call. */
  private otherDevice = false;
  /** Calls of the routine since the line was last deasserted. */
  calls = 0;
  private fruitless = 0;
  /** After a storm the line is masked until it drops, or the machine would do nothing else. */
  private masked = false;
  private call: Call | undefined;

  constructor(
    private readonly m: Kernel,
    private readonly device: Device,
  ) {}

  private get isAsserted(): boolean {
    return this.device.signals.lineIsActive || this.otherDevice;
  }

  /** After fruitless calls the routine waits for the device's work, which may drop the line. */
  get callsRoutine(): boolean {
    return this.isAsserted && !this.masked && this.fruitless < FRUITLESS_CALLS;
  }

  setOtherDevice(asserts: boolean): void {
    edit(this).otherDevice = asserts;
  }

  restart(): void {
    edit(this).calls = edit(this).fruitless = 0;
    edit(this).masked = false;
  }

  /** Call after any change of the line. */
  update(): void {
    if (this.isAsserted) return;
    // A routine that masks and unmasks its device drops the line for a moment, and achieves nothing.
    if (this.call) edit(this).calls = 0;
    else this.restart();
  }

  noteAcknowledgement(): void {
    if (this.call) edit(this.call).acknowledged = true;
  }

  /** Tells whether that made a difference. */
  noteProgress(): boolean {
    if (this.fruitless === 0 && (!this.call || this.call.progressed)) return false;
    this.m.footprint?.write(stateOf(this.device));
    edit(this).fruitless = 0;
    if (this.call) edit(this.call).progressed = true;
    return true;
  }

  begin(): void {
    const { device, otherDevice } = this;
    const ownDevice = device.signals.lineIsActive;
    if (!ownDevice && !otherDevice) return;
    edit(this).calls++;
    const modelState = device.model?.state;
    edit(this).call = {
      ownDevice,
      otherDevice,
      modelState,
      acknowledged: false,
      progressed: false,
    };
  }

  /** `claimed` is what the routine returned, if it says. `connection` connected it. */
  end(claimed: boolean | undefined, connection: CallReference | undefined): void {
    const { call, device } = this;
    edit(this).call = undefined;
    if (!call || !connection) return;
    const stillActive = device.signals.lineIsActive;
    if (call.otherDevice && !claimed) edit(this).otherDevice = false;
    if (claimed === false && call.ownDevice && call.acknowledged && !stillActive) {
      this.m.report(
        "interrupt-disowned",
        say`the service routine (${connection}) acknowledged the interrupt of device ${device.handle},
          and returned FALSE. That tells Windows that the interrupt was another device's.`,
      );
    }
    const forOwn = call.ownDevice && stillActive;
    const forOther = !call.ownDevice && !stillActive && claimed === true;
    const isFruitless = (forOwn || forOther) && this.changedNothing(call);
    edit(this).fruitless = isFruitless ? this.fruitless + 1 : 0;
    const stuck = this.fruitless >= FRUITLESS_CALLS;
    const tooMany = this.calls >= (device.model ? CALLS_WITH_MODEL : CALLS_WITHOUT_MODEL);
    if (forOther && (stuck || tooMany)) this.reportClaim(connection);
    else if (forOwn && (tooMany || (stuck && !device.model?.hasWorkDue)))
      this.reportStorm(connection, claimed);
    this.update();
  }

  private changedNothing({ progressed, modelState }: Call): boolean {
    const now = this.device.model?.state;
    return !progressed && !!now && !!modelState && Buffer.compare(now, modelState) === 0;
  }

  private reportClaim(connection: CallReference): void {
    edit(this).otherDevice = false;
    this.m.report(
      "interrupt-wrongly-claimed",
      say`the service routine (${connection}) keeps returning TRUE for another device on its line, while
        device ${this.device.handle} is not interrupting. That other device is never served. Return
        FALSE unless this one has interrupted.`,
    );
  }

  private reportStorm(connection: CallReference, claimed: boolean | undefined): void {
    const { fruitless, calls } = this;
    const count = fruitless >= FRUITLESS_CALLS ? fruitless : calls;
    const how = claimed === false ? "returned FALSE" : "returned";
    edit(this).masked = true;
    this.m.report(
      "interrupt-storm",
      say`the service routine (${connection}) has ${how} ${count} times in a row with the line of device
        ${this.device.handle} still asserted. It must acknowledge the interrupt itself: a DPC may never
        get to run.`,
    );
  }
}
