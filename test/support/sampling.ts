import { StateSearch } from "../../server/explorer/states/state-search.js";

/**
 * Runs searches without the random schedules that open a state search. Those reach most ends of a
 * small program by themselves, and would hide what the search then misses.
 */
export async function withoutSampling<T>(search: () => Promise<T>): Promise<T> {
  const { sample } = StateSearch.prototype;
  StateSearch.prototype.sample = async () => false;
  try {
    return await search();
  } finally {
    StateSearch.prototype.sample = sample;
  }
}
