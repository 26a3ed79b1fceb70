import * as z from "zod";
import { Limit } from "../abi/records/limits.js";
import type { DriverConfig, DriverOptions } from "../driver/config.js";
import { parseDriverOptions } from "../driver/options.js";
import { callback, integer, validate } from "../engine/validation.js";
import type { FlowRule } from "../rules/typed.js";
import type { Wire } from "../wires/wire.js";
import { type TestingOptions, testingShape } from "./supervisor.js";

export interface NicOptions extends DriverOptions, TestingOptions {
  /** "loopback" brings every sent frame back, and "discard" none. Default "loopback". */
  wire?: "loopback" | "discard" | Wire;
  /** Threads that run the device: 0 to 8. With 0, the default, `poll` runs it. */
  workers?: number;
  /** The time in nanoseconds, in place of the real clock. It must never go back. Not with workers. */
  clock?: () => number;
  /** The device stamps each received packet with the time. */
  timestamps?: boolean;
  /** How long a coalesced packet waits for its next segment, in microseconds: 0 to 1,000,000. Default 50. */
  coalescingTimeout?: number;
  /** Flow rules and other lines of ethtool or tc for the PF, as `admin.apply` takes them. */
  rules?: readonly (string | FlowRule)[];
}

export interface NicConfig
  extends Required<Omit<NicOptions, keyof DriverOptions | keyof TestingOptions | "clock">>,
    TestingOptions {
  readonly clock?: () => number;
  readonly driver: DriverConfig;
}

const MAX_COALESCING_MICROS = 1_000_000;

function isWire(value: unknown): boolean {
  return value === "loopback" || value === "discard" || typeof (value as Partial<Wire> | null)?.transmit === "function";
}

const shape = {
  ...testingShape,
  wire: z
    .custom<NicConfig["wire"]>(isWire, { error: 'must be "loopback", "discard" or an object with a transmit method' })
    .default("loopback"),
  workers: integer(0, Limit.WORKERS).default(0),
  clock: callback<() => number>(),
  timestamps: z.boolean().default(false),
  coalescingTimeout: integer(0, MAX_COALESCING_MICROS).default(50),
  rules: z.array(z.custom<string | FlowRule>()).default([]),
};

export function parseNicOptions(options: NicOptions): NicConfig {
  const own = validate(z.object(shape), options, "options");
  const driver = parseDriverOptions(Object.fromEntries(Object.entries(options).filter(([name]) => !(name in shape))));
  if (own.clock && !Number.isFinite(own.clock()))
    throw new RangeError("clock: must return a finite number, not a bigint");
  if (own.clock && own.workers > 0) throw new RangeError("clock: a function cannot be passed to workers");
  if (own.timestamps && driver.rxModel === "single" && driver.rxDescriptors === "base") {
    throw new RangeError("timestamps: base Rx descriptors have no room for one");
  }
  return { ...own, driver };
}
