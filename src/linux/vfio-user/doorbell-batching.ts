import { NANOS_PER_MILLI } from "../../engine/units.js";

/** A pause is as long as the guest needs to send this: three full TSO frames. */
const BATCH_BYTES = 192 * 1024;
export const MAX_PAUSE_NANOS = 900e3;
/** Below this rate a pause would seldom gather two frames. */
const MIN_BYTES_A_MILLI = 32 * 1024;
const SHORTEST_SPELL_MILLIS = 10;
/** The faster way gets spells of up to two to this power times the length. */
const MAX_LEAD = 4;

/**
 * Decides how long doorbells may wait while a guest sends in bulk, so that several frames share one wake-up and one
 * interrupt. A sender with a small window only loses by that. So spells with and without pauses take turns, and
 * whichever moves more bytes gets the longer ones.
 */
export class DoorbellBatching {
  /** 0 while doorbells should be served at once. */
  pauseNanos = 0;
  #spellStart = { millis: 0, bytes: 0 };
  #plainRate = 0;
  /** The turns that pauses won, less those that they lost. One turn is too noisy to decide by. */
  #lead = 0;

  /** `bytes` is the running total of what has crossed the wire. */
  observe(millis: number, bytes: number): void {
    const isPausing = this.pauseNanos > 0;
    const elapsed = millis - this.#spellStart.millis;
    if (elapsed < SHORTEST_SPELL_MILLIS << Math.max(isPausing ? this.#lead : -this.#lead, 0)) return;
    const rate = (bytes - this.#spellStart.bytes) / elapsed;
    this.#spellStart = { millis, bytes };
    if (isPausing) this.#stopPausing(rate);
    else if (rate >= MIN_BYTES_A_MILLI) this.#startPausing(rate);
    else this.#lead = 0;
  }

  #startPausing(plainRate: number): void {
    this.#plainRate = plainRate;
    this.pauseNanos = Math.min((BATCH_BYTES / plainRate) * NANOS_PER_MILLI, MAX_PAUSE_NANOS);
  }

  #stopPausing(rate: number): void {
    this.#lead = Math.min(Math.max(this.#lead + Math.sign(rate - this.#plainRate), -MAX_LEAD), MAX_LEAD);
    this.pauseNanos = 0;
  }
}
