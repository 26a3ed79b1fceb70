import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { DoorbellBatching, MAX_PAUSE_NANOS } from "../../src/linux/vfio-user/doorbell-batching.js";

const BULK = 150_000;

/** A simulated sender whose rate, in bytes a millisecond, depends on whether doorbells wait. */
function wire() {
  const batching = new DoorbellBatching();
  let millis = 0;
  let bytes = 0;
  const shareOfTimePausing = (duration, rateOf) => {
    let pausing = 0;
    for (let step = 0; step < duration; step++) {
      if (batching.pauseNanos > 0) pausing++;
      bytes += rateOf(batching.pauseNanos > 0, millis);
      batching.observe(++millis, bytes);
    }
    return pausing / duration;
  };
  return { batching, shareOfTimePausing };
}

const gains = (isPausing) => (isPausing ? 1.2 * BULK : BULK);
const loses = (isPausing) => (isPausing ? 0.8 * BULK : BULK);

describe("doorbell batching", () => {
  it("pauses nearly always for a sender that gains by it", () => {
    expect(wire().shareOfTimePausing(5000, gains)).toBeGreaterThan(0.9);
  });

  it("seldom pauses for a sender that loses by it", () => {
    expect(wire().shareOfTimePausing(5000, loses)).toBeLessThan(0.1);
  });

  it("never pauses for light traffic", () => {
    expect(wire().shareOfTimePausing(5000, () => 30_000)).toBe(0);
  });

  it.each([
    ["gains to one that loses", gains, loses, 0],
    ["loses to one that gains", loses, gains, 1],
  ])("follows a change from a sender that %s within a second", (_, first, second, share) => {
    const { shareOfTimePausing } = wire();
    shareOfTimePausing(5000, first);
    shareOfTimePausing(1000, second);
    expect(Math.abs(shareOfTimePausing(2000, second) - share)).toBeLessThan(0.1);
  });

  it("forgets one sender before the next", () => {
    const { shareOfTimePausing } = wire();
    shareOfTimePausing(5000, gains);
    shareOfTimePausing(200, () => 0);
    expect(shareOfTimePausing(200, loses)).toBeLessThan(0.3);
  });

  it("pauses more briefly for a faster sender", () => {
    const [slow, fast] = [2 * BULK, 4 * BULK].map((rate) => {
      const { batching, shareOfTimePausing } = wire();
      shareOfTimePausing(10, () => rate);
      return batching.pauseNanos;
    });
    expect(fast).toBeGreaterThan(0);
    expect(slow).toBeCloseTo(2 * fast);
  });

  it("keeps a pause within its limit, whatever the traffic", () => {
    const steps = fc.array(fc.tuple(fc.nat(400), fc.nat(2 ** 30)), { maxLength: 200 });
    fc.assert(
      fc.property(steps, (observations) => {
        const batching = new DoorbellBatching();
        let [millis, bytes] = [0, 0];
        for (const [elapsed, moved] of observations) {
          millis += elapsed;
          bytes += moved;
          batching.observe(millis, bytes);
          expect(batching.pauseNanos).toBeGreaterThanOrEqual(0);
          expect(batching.pauseNanos).toBeLessThanOrEqual(MAX_PAUSE_NANOS);
        }
      }),
    );
  });
});
