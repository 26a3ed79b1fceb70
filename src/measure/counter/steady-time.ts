/** Clocks and random numbers that read the same on every run, however busy the machine is. */
import { NANOS_PER_MILLI } from "../../engine/units.js";

/** Each reading of any clock moves them all by about a microsecond. A power of two, so that no sum is rounded. */
const STEP_MS = 2 ** -10;
const ORIGIN_MS = Date.UTC(2026, 0);
const MS_PER_HOUR = 3_600_000;
const NS_PER_SECOND = 1e9;
/** Park and Miller's minimal standard generator. */
const Lehmer = { MULTIPLIER: 48_271, MODULUS: 2 ** 31 - 1, SEED: 20_260_101 } as const;

export const realMillis: () => number = performance.now.bind(performance);

let millis = 0;
let randomState: number = Lehmer.SEED;

function readMillis(): number {
  millis += STEP_MS;
  return millis;
}

function readDate(): number {
  return ORIGIN_MS + Math.floor(readMillis());
}

function readNanos(): number {
  return Math.floor(readMillis() * NANOS_PER_MILLI);
}

function hrtime([seconds, nanos]: [number, number] = [0, 0]): [number, number] {
  const elapsed = readNanos() - seconds * NS_PER_SECOND - nanos;
  return [Math.floor(elapsed / NS_PER_SECOND), elapsed % NS_PER_SECOND];
}

function random(): number {
  randomState = (randomState * Lehmer.MULTIPLIER) % Lehmer.MODULUS;
  return randomState / Lehmer.MODULUS;
}

/** Must come before any code that keeps a reference to a clock is loaded. */
export function installSteadyTime(): void {
  Object.defineProperties(performance, {
    now: { value: readMillis, writable: true },
    timeOrigin: { value: ORIGIN_MS },
  });
  process.hrtime = Object.assign(hrtime, { bigint: (): bigint => BigInt(readNanos()) });
  Date.now = readDate;
  globalThis.Date = new Proxy(Date, {
    construct: (target, args, subclass): Date =>
      Reflect.construct(target, args.length > 0 ? args : [readDate()], subclass),
  });
  Math.random = random;
}

/** Makes a case see the same numbers whichever cases ran before it. Time cannot go back, so it goes to the next hour. */
export function startAfresh(): void {
  millis = (Math.floor(millis / MS_PER_HOUR) + 1) * MS_PER_HOUR;
  randomState = Lehmer.SEED;
}
