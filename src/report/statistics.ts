export interface Estimate {
  readonly value: number;
  readonly low: number;
  readonly high: number;
}

/** Enough halvings of a right angle to reach the precision of a double. */
const BISECTIONS = 60;
const TRIMMED_SHARE = 0.2;

/** The value below which `share` of the values lie, interpolated between its neighbours. */
export function quantile(values: ArrayLike<number>, share: number): number {
  const sorted = Float64Array.from(values).sort();
  const position = share * (sorted.length - 1);
  const below = sorted[Math.floor(position)] ?? Number.NaN;
  const above = sorted[Math.ceil(position)] ?? Number.NaN;
  return below + (above - below) * (position % 1);
}

export function median(values: ArrayLike<number>): number {
  return quantile(values, 0.5);
}

/** Half the distance from the least value to the greatest, as a share of the median. */
export function spread(values: readonly number[]): number {
  const range = quantile(values, 1) - quantile(values, 0);
  return range === 0 ? 0 : range / 2 / median(values);
}

export function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

function varianceOfMean(values: readonly number[]): number {
  const centre = mean(values);
  return mean(values.map((value) => (value - centre) ** 2)) / (values.length - 1);
}

/** P(|T| < sqrt(degrees) * tan(angle)) for Student's T. For whole degrees of freedom it is a finite series. */
function centralProbability(angle: number, degrees: number): number {
  const isOdd = degrees % 2 === 1;
  let term = isOdd ? Math.cos(angle) : 1;
  let sum = 0;
  for (let power = isOdd ? 1 : 0; power <= degrees - 2; power += 2) {
    sum += term;
    term *= (Math.cos(angle) ** 2 * (power + 1)) / (power + 2);
  }
  return isOdd ? ((angle + Math.sin(angle) * sum) * 2) / Math.PI : Math.sin(angle) * sum;
}

/** The t for which P(|T| < t) equals `confidence`. */
export function studentCritical(confidence: number, degrees: number): number {
  let low = 0;
  let high = Math.PI / 2;
  for (let step = 0; step < BISECTIONS; step++) {
    const middle = (low + high) / 2;
    if (centralProbability(middle, degrees) < confidence) low = middle;
    else high = middle;
  }
  return Math.sqrt(degrees) * Math.tan(low);
}

function ratioFromLog(centre: number, variance: number, degrees: number, confidence: number): Estimate {
  const margin = variance === 0 ? 0 : studentCritical(confidence, degrees) * Math.sqrt(variance);
  return { value: Math.exp(centre), low: Math.exp(centre - margin), high: Math.exp(centre + margin) };
}

export function ratiosByRound(above: readonly number[], below: readonly number[]): number[] {
  return above.map((value, round) => value / (below[round] ?? Number.NaN));
}

/** above / below for samples taken in pairs, so that what slowed both halves of a pair cancels. */
export function pairedRatio(above: readonly number[], below: readonly number[], confidence: number): Estimate {
  const logs = ratiosByRound(above, below).map(Math.log);
  return ratioFromLog(mean(logs), varianceOfMean(logs), logs.length - 1, confidence);
}

/**
 * `pairedRatio` without the highest and the lowest fifth of the pairs, so that a few disturbed ones do not widen the
 * interval. This is Tukey and McLaughlin's interval for a trimmed mean, which comes from the winsorised variance.
 */
export function trimmedRatio(above: readonly number[], below: readonly number[], confidence: number): Estimate {
  const logs = ratiosByRound(above, below)
    .map(Math.log)
    .sort((a, b) => a - b);
  const cut = Math.floor(logs.length * TRIMMED_SHARE);
  const kept = logs.slice(cut, logs.length - cut);
  const winsorised = logs.map((_, index) => kept[Math.min(Math.max(index - cut, 0), kept.length - 1)] as number);
  const variance = (varianceOfMean(winsorised) * logs.length * (logs.length - 1)) / (kept.length * (kept.length - 1));
  return ratioFromLog(mean(kept), variance, kept.length - 1, confidence);
}

/** above / below for samples taken apart: Welch's interval on the logarithms. */
export function unpairedRatio(above: readonly number[], below: readonly number[], confidence: number): Estimate {
  const [top, bottom] = [above.map(Math.log), below.map(Math.log)];
  const [topVariance, bottomVariance] = [varianceOfMean(top), varianceOfMean(bottom)];
  const variance = topVariance + bottomVariance;
  const degrees = variance ** 2 / (topVariance ** 2 / (top.length - 1) + bottomVariance ** 2 / (bottom.length - 1));
  return ratioFromLog(mean(top) - mean(bottom), variance, Math.max(1, Math.floor(degrees)), confidence);
}
