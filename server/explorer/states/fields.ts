// What a state is made of. Saving, restoring and hashing all walk the objects of a schedule by
// reflection, so every field counts unless it is listed here with the reason why it need not.
// A new field therefore cannot be forgotten: at worst it keeps equal states from being merged.

/** For each class by name, its fields with the reason for each. */
type Exceptions = Readonly<Record<string, Readonly<Record<string, string>>>>;

const FIXED = "It is the same throughout a search.";
const TRACE = "It only feeds the trace and the wording of findings.";
const EVENT = "It is set anew for each event.";
const LIMIT = "It only counts against a limit, which is no part of what is modelled.";
const NUMBERING =
  "It only chooses later handles, addresses or names, which a scenario may not compare.";
const DERIVED = "It follows from other fields.";

/** Neither saved nor hashed. "*" stands for every class. */
export const NOT_STATE: Exceptions = {
  "*": { m: "It leads back to the machine.", machine: "It is the machine." },
  State: {
    name: FIXED,
    settings: FIXED,
    limits: FIXED,
    scheduling: FIXED,
    waiting: "The explorer puts no thread to sleep.",
    effects: "They are taken after each move.",
    footprint: EVENT,
    task: EVENT,
    failsAllocation: EVENT,
    inlineHost: EVENT,
    reference: EVENT,
    retainedFindings: "The simulation collects them as it goes.",
    totalFindings: TRACE,
    lastNullAdapter: TRACE,
    trace: TRACE,
    event: TRACE,
  },
  Handles: { recentlyFreed: TRACE, frees: TRACE },
  Arbiter: { onGrant: FIXED, poolIsAmple: FIXED },
  Region: { layout: "It never changes, and is hashed by its name." },
  ActiveCall: { call: "The state of its thread decides it.", event: TRACE },
  Schedule: {
    participants: FIXED,
    plan: FIXED,
    agents: FIXED,
    loops: "The simulation saves and hashes its record.",
  },
  Executor: { agents: FIXED, side: FIXED, onAnswer: FIXED, spare: "It is empty." },
  Fairness: {
    heldBack: "The simulation collects them as it goes.",
    tasks: DERIVED,
    hosted: DERIVED,
    asleep: "It is set anew for each choice.",
    held: "It is set anew for each choice.",
    heldSteps: "It is set anew for each choice.",
    freeTurns: FIXED,
  },
};

/** Saved, but not hashed: two states that differ only in these have the same futures. */
export const NOT_IDENTITY: Exceptions = {
  TaskId: {
    parent: "Its hash stands for its whole path.",
    ordinal: "Its hash stands for its whole path.",
    number: DERIVED,
    serials: NUMBERING,
    allocations: NUMBERING,
    children: NUMBERING,
    index: NUMBERING,
  },
  Queue: { tail: DERIVED },
  Place: { queue: DERIVED, previous: DERIVED },
  Handles: { issued: NUMBERING, blocks: NUMBERING, others: LIMIT },
  Steps: { lastId: NUMBERING },
  Memory: { touchedBytes: LIMIT, allocations: NUMBERING },
  AddressSpace: {
    tileCursors: NUMBERING,
    raisedCursor: NUMBERING,
    retired:
      "It matters only for an address that some thread still has, which was then freed either way.",
  },
  Arbiter: {
    demand: "It matters only while the pool is assumed to be ample, and the search then adds it.",
    ranShort: "Under that assumption it ends the pass, and otherwise nothing reads it.",
  },
  Request: { place: "The queue has it." },
  Agent: {
    threads: "The tasks have the live ones.",
    routineThreads: NUMBERING,
    runningNames: TRACE,
  },
  Thread: { id: NUMBERING, name: TRACE },
  Schedule: {
    current: "It matters only under a preemption bound, and the search then adds it.",
    mover: "It matters only within a transition.",
    moves: "The step limit is no part of what is modelled.",
    lastIdleMove: "It only tells a livelock from the step limit.",
  },
  Executor: { setUpId: NUMBERING },
  Tasks: {
    all: "An ended task has no future. `Executor.threads` has the others.",
    live: "Their order is only the order of choices. `Executor.threads` has them as a set.",
  },
  Task: { index: NUMBERING, histories: "The states of its threads decide them." },
  ThreadTracker: { interrupted: NUMBERING },
};

/** Whether the field is a step's number, of which only "enabled or not" matters. */
export function isStepNumber(object: object, field: string): boolean {
  return field === "id" && "take" in object;
}

export function isListed(exceptions: Exceptions, type: string, field: string): boolean {
  return [exceptions["*"], exceptions[type]].some(
    (fields) => fields && Object.hasOwn(fields, field),
  );
}
