import * as z from "zod";
import type { Device } from "../device/device.js";
import { type FaultTarget, TestBench } from "../diagnostics/diagnostics.js";
import {
  checkFaults,
  FAULT_EVENTS,
  type FaultEvent,
  type FaultSettings,
  faultSchema,
} from "../diagnostics/fault-settings.js";
import type { FindingsReport } from "../diagnostics/findings.js";
import { dumpRings, RING_TYPES, type RingDump, type RingSelection } from "../diagnostics/ring-dump.js";
import { DriverLimit } from "../driver/config.js";
import type { Driver } from "../driver/driver.js";
import { integer, validate } from "../engine/validation.js";

/** For testing the driver and the application above it. */
export interface TestingOptions {
  /** The device also looks for the mistakes that it can carry on past. See `findings`. */
  strict?: boolean;
  /** How the device misbehaves from the start. See `setFaults`. */
  faults?: FaultSettings;
  /**
   * The driver resets the function and starts again when a Tx queue completes nothing for this many milliseconds, or
   * when the device was reset or does not answer: up to 3,600,000. Default 0, for never, until a fault is asked for; then 5000.
   */
  watchdog?: number;
}

const MAX_WATCHDOG_MILLIS = 3_600_000;
/** Linux's Tx timeout. */
const DEFAULT_WATCHDOG_MILLIS = 5000;

export const testingShape = {
  strict: z.boolean().optional(),
  faults: faultSchema.optional(),
  watchdog: integer(0, MAX_WATCHDOG_MILLIS).optional(),
};

const id = integer(0, DriverLimit.COMPLETION_RING).optional();
const targetSchema = z.strictObject({ function: id, queue: id });
const selectionSchema = z.strictObject({ type: z.enum(Object.values(RING_TYPES)).optional(), id, count: id });

/** Runs a NIC's diagnostics, and its drivers' watchdogs. */
export class Supervisor {
  readonly bench: TestBench;
  /** False for a NIC that uses none of this, which then pays nothing for it. */
  isActive: boolean;
  onActive: () => void = () => {};
  /** With the ids of their functions. */
  readonly #drivers = new Map<Driver, number>();
  readonly #isStrict: boolean;
  #watchdog: number | undefined;

  constructor(
    readonly device: Device,
    { strict, faults, watchdog }: TestingOptions,
  ) {
    this.bench = new TestBench(device, { strict });
    this.isActive = Boolean(strict || watchdog);
    this.#isStrict = Boolean(strict);
    this.#watchdog = watchdog;
    if (!faults) return;
    this.bench.setFaults(faults);
    this.#expectFaults();
  }

  adopt(driver: Driver, functionId: number): void {
    this.#drivers.set(driver, functionId);
    if (this.#isStrict) driver.pool.beStrict();
    driver.recoverAfter(this.#watchdog ?? 0);
    this.bench.watchFunctions();
  }

  /** Right after the device has run. */
  checkDrivers(): void {
    for (const driver of this.#drivers.keys()) {
      if (driver.refusal) this.#drivers.delete(driver);
      else driver.checkHealth();
    }
  }

  findings(): FindingsReport {
    for (const [driver, id] of this.#drivers)
      if (!driver.refusal) this.bench.addStaleWrites(id, driver.takeStaleWrites());
    return this.bench.findings();
  }

  async setFaults(faults: FaultSettings): Promise<void> {
    const config = checkFaults(faults);
    this.#expectFaults();
    await this.device.exclusive(() => this.bench.setFaults(config));
  }

  async inject(event: FaultEvent, target: FaultTarget): Promise<void> {
    validate(z.enum(FAULT_EVENTS), event, "event");
    const checked = validate(targetSchema, target, "target");
    this.#expectFaults();
    if (!(await this.device.exclusive(() => this.bench.inject(event, checked)))) {
      throw new RangeError(`there is nothing running that a ${event} could strike`);
    }
  }

  /** Before closing, so that the ports can be taken down in order. */
  async calm(): Promise<void> {
    if (this.isActive) await this.device.exclusive(() => this.bench.setFaults({}));
  }

  rings(selection: RingSelection): RingDump[] {
    const checked = validate(selectionSchema, selection, "selection");
    return [...this.device.functions.values()].flatMap((owner) => dumpRings(owner, checked));
  }

  #expectFaults(): void {
    this.#watchdog ??= DEFAULT_WATCHDOG_MILLIS;
    for (const driver of this.#drivers.keys()) driver.recoverAfter(this.#watchdog);
    this.isActive = true;
    this.onActive();
  }
}
