// Guesses which choice leads to the smallest persistent set. A wrong guess costs only time.

/** A move that has never gone first is tried before one that others mostly have to join. */
const UNTRIED_SIZE = 1.6;
/** How much the latest size counts against all the earlier ones. */
const WEIGHT = 0.1;

/** How large the sets that a move has begun have been. */
export interface Prediction {
  size: number;
}

export class Predictor {
  private readonly predictions = new Map<number, Prediction>();

  /** For a move by its `Simulation.keyOf`. */
  of(key: number): Prediction {
    let prediction = this.predictions.get(key);
    if (!prediction) {
      prediction = { size: UNTRIED_SIZE };
      this.predictions.set(key, prediction);
    }
    return prediction;
  }
}

export function learnSize(prediction: Prediction, size: number): void {
  prediction.size += WEIGHT * (size - prediction.size);
}

/**
 * Ties go to the first choice, which preempts nobody. So schedules with few preemptions tend to come
 * first, and a search that is too large to finish still finds the plainest failures.
 */
export function best(predictions: readonly Prediction[]): Prediction {
  return predictions.reduce((a, b) => (b.size < a.size ? b : a));
}
