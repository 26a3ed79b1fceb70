import { NANOS_PER_MILLI, NANOS_PER_SECOND } from "../../engine/units.js";

/** The interval in microseconds, and the packets a second from which it pays. The intervals are Linux's. */
const PROFILES = [
  { micros: 2, rate: 0 },
  { micros: 8, rate: 20_000 },
  { micros: 32, rate: 100_000 },
  { micros: 96, rate: 400_000 },
  { micros: 128, rate: 1_000_000 },
] as const;
const FIRST_PROFILE = 1;
const WINDOW_NANOS = NANOS_PER_MILLI;

/** Dynamic interrupt moderation: few packets get prompt interrupts, many get few. One step a window, so a blip changes little. */
export class Moderation {
  #profile = FIRST_PROFILE;
  #packets = 0;
  #windowStart: number | undefined;

  get micros(): number {
    return PROFILES[this.#profile]?.micros ?? 0;
  }

  observe(packets: number, now: number): void {
    this.#windowStart ??= now;
    this.#packets += packets;
    const elapsed = now - this.#windowStart;
    if (elapsed < WINDOW_NANOS) return;
    const rate = (this.#packets * NANOS_PER_SECOND) / elapsed;
    this.#profile += Math.sign(PROFILES.findLastIndex((profile) => profile.rate <= rate) - this.#profile);
    this.#packets = 0;
    this.#windowStart = now;
  }
}
