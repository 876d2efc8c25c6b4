import type { CallReference } from "../../gen/dma/v1/common_pb.js";
import type { Profile } from "../../gen/dma/v1/profile_pb.js";
import type { Sentence } from "../verifier/refusal.js";
import type { Rule } from "../verifier/rules.js";
import type { Footprint } from "./footprint.js";
import type { Handles } from "./handles.js";
import type { Limits } from "./limits.js";
import type { Steps } from "./steps.js";

/** A profile with every field set. */
export type Settings = {
  readonly [Field in Exclude<keyof Profile, "$unknown">]-?: NonNullable<Profile[Field]>;
};

/** What every layer may use of the machine that it is part of. Each layer above adds to it. */
export interface Base {
  readonly settings: Settings;
  readonly limits: Limits;
  readonly handles: Handles;
  readonly steps: Steps;
  /** Set while the explorer wants to know what a transition touches. */
  readonly footprint: Footprint | undefined;
  /** The event in progress, for findings that will look back at it. */
  here(): CallReference;
  /** Raises a finding and carries on. To stop the call as well, throw `refuse(...)`. */
  report(rule: Rule, sentence: Sentence): void;
}

/** The fields of a message, any of which may be left at its default. */
export type Init<T> = T extends bigint | number | string | boolean | Uint8Array | undefined
  ? T
  : T extends readonly (infer Element)[]
    ? Init<Element>[]
    : { [Field in keyof T]?: Init<T[Field]> };
