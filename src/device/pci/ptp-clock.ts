import type { View } from "../../abi/layout.js";
import * as records from "../../abi/records/ptp.js";
import { Ptp, TxLatch } from "../../abi/records/ptp.js";
import { ClockRegister } from "../../abi/registers.js";
import type { Engine } from "../../engine/engine.js";
import { NANOS_PER_MILLI } from "../../engine/units.js";

const PARTS_PER_BILLION = 1_000_000_000n;
/** The increment at which the clock keeps pace with the engine's. One unit more is 0.23 parts per billion faster. */
export const BASE_INCREMENT = 1n << 32n;
/** How far the rate may be tuned either way, in parts per billion. */
export const MAX_ADJUSTMENT = 500_000_000;
const MAX_DEVIATION = (BASE_INCREMENT * BigInt(MAX_ADJUSTMENT)) / PARTS_PER_BILLION;
export const Increment = { LEAST: BASE_INCREMENT - MAX_DEVIATION, MOST: BASE_INCREMENT + MAX_DEVIATION } as const;

/** The saved form of a clock. Its 64-bit times are decimal strings. */
export interface PtpClockState {
  /** It read `nanos` when the engine's clock read `origin`. */
  readonly origin: number;
  readonly nanos: string;
  readonly increment: number;
  /** When the engine's clock read zero, in milliseconds since 1970, if this clock follows the time of day. */
  readonly epoch: number | null;
  /** What the time registers hold. */
  readonly captured: string;
  readonly latches: { readonly index: number; readonly nanos: string }[];
}

/**
 * A function's PTP hardware clock, on which its timestamps and departure times lie. It reads the same as the engine's
 * clock until it is set, and a reset leaves it running. It may be changed only while the workers are quiet.
 */
export class PtpClock {
  /** What the data path reads. */
  readonly record: View<typeof records.PtpClock>;
  readonly #engine: Engine;
  #epoch: number | null = null;
  #captured = 0n;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.record = records.PtpClock.at(engine, engine.allocate(records.PtpClock.bytes));
    this.record.rate = 1;
  }

  /** In nanoseconds. */
  now(): bigint {
    return this.#at(this.#engine.now());
  }

  /** Keeps the low 64 bits. */
  set(nanos: bigint): void {
    Object.assign(this.record, { origin: this.#engine.now(), nanos: BigInt.asUintN(64, nanos) });
  }

  /** Adds to the time, modulo 2^64. */
  step(nanos: bigint): void {
    this.record.nanos = BigInt.asUintN(64, this.record.nanos + nanos);
  }

  /** From now on it runs `increment / BASE_INCREMENT` times as fast as the engine's clock. */
  tune(increment: bigint): void {
    const origin = this.#engine.now();
    Object.assign(this.record, { origin, nanos: this.#at(origin), rate: Number(increment) / Number(BASE_INCREMENT) });
  }

  /** Undoes all setting and tuning. Our own driver starts by taking this clock for the engine's. */
  followEngine(): void {
    Object.assign(this.record, { origin: 0, nanos: 0n, rate: 1 });
  }

  /** For a guest, whose driver may take the time of day for this clock's. The engine must run on the real clock. */
  startAtTimeOfDay(): void {
    this.#epoch = this.#engine.epoch;
    Object.assign(this.record, { origin: 0, nanos: BigInt(Math.round(this.#epoch * NANOS_PER_MILLI)), rate: 1 });
  }

  /** Offsets are those of ClockRegister. */
  read(offset: number): number {
    if (offset === ClockRegister.TIME_LOW) return Number(BigInt.asUintN(32, this.#captured));
    return offset === ClockRegister.TIME_HIGH ? Number(this.#captured >> 32n) : 0;
  }

  /** Any write to the trigger captures the time: a PF's driver writes 4 and then 7, and a VF's writes 0. */
  write(offset: number): void {
    if (offset === ClockRegister.TRIGGER) this.#captured = this.now();
  }

  /** Empties a latch, and returns the time that it held. */
  takeLatch(index: number): bigint | undefined {
    const latch = this.#latch(index);
    if (!latch.isFilled) return undefined;
    latch.isFilled = false;
    return latch.nanos;
  }

  /** For when the driver that asked for them has gone. */
  clearLatches(): void {
    this.#engine.bytes.fill(0, this.record.latches, this.record.latches + Ptp.LATCHES * TxLatch.bytes);
  }

  /** The same for as long as no driver touches the clock. */
  save(): PtpClockState {
    const { origin, nanos, rate } = this.record;
    const latches = Array.from({ length: Ptp.LATCHES }, (_, index) => [index, this.#latch(index)] as const);
    return {
      origin,
      nanos: String(nanos),
      increment: rate * Number(BASE_INCREMENT),
      epoch: this.#epoch,
      captured: String(this.#captured),
      latches: latches.flatMap(([index, latch]) => (latch.isFilled ? { index, nanos: String(latch.nanos) } : [])),
    };
  }

  /** `stoppedAt` is when the function stopped, on the clock of the engine that saved it. */
  load(saved: PtpClockState, stoppedAt: number): void {
    const nanos = BigInt(saved.nanos);
    const rate = saved.increment / Number(BASE_INCREMENT);
    const wasNeverSet = saved.origin === 0 && nanos === 0n && rate === 1;
    const origin = wasNeverSet ? 0 : saved.origin + this.#shiftFrom(saved.epoch, stoppedAt);
    Object.assign(this.record, { origin, nanos, rate });
    this.#captured = BigInt(saved.captured);
    for (const { index, nanos } of saved.latches) {
      Object.assign(this.#latch(index), { nanos: BigInt(nanos), isFilled: true });
    }
  }

  /** Frees its record. */
  dispose(): void {
    this.#engine.free(this.record.address);
  }

  /** Between two servers the clock goes on by the time of day. It never goes back behind the time when it was saved. */
  #shiftFrom(epoch: number | null, stoppedAt: number): number {
    const byTimeOfDay = epoch === null || this.#epoch === null ? 0 : (epoch - this.#epoch) * NANOS_PER_MILLI;
    return Math.min(byTimeOfDay, this.#engine.now() - stoppedAt);
  }

  #at(time: number): bigint {
    const { origin, nanos, rate } = this.record;
    return BigInt.asUintN(64, nanos + BigInt(Math.trunc((time - origin) * rate)));
  }

  #latch(index: number): View<typeof TxLatch> {
    return TxLatch.at(this.#engine, this.record.latches + index * TxLatch.bytes);
  }
}
