import * as z from "zod";
import { isGroupMac, macToBytes, parseMac } from "../abi/mac.js";
import { Limit } from "../abi/records/limits.js";
import { type DriverConfig, DriverLimit, type DriverOptions } from "../driver/config.js";
import { parseDriverOptions } from "../driver/options.js";
import { messageOf } from "../engine/errors.js";
import { callback, ensure, integer, validate } from "../engine/validation.js";
import type { FlowRule } from "../rules/object-form.js";
import { isWireObject } from "../wires/choose.js";
import type { AnyWire } from "../wires/wire.js";
import { type TestingOptions, testingShape } from "./supervisor.js";

/** What `createNic` takes. Every option has a default. */
export interface NicOptions extends DriverOptions, TestingOptions {
  /** What all ports are plugged into. "loopback" brings every sent frame back, and "discard" none. Default "loopback". */
  wire?: AnyWire;
  /** In place of `wire`: 1 to 4 wires, each with a port to itself. All ports share one pool of buffers. */
  wires?: readonly AnyWire[];
  /** The first port's address. Each further port adds one to its fourth byte. Default "02:73:71:00:00:01". */
  mac?: string;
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
  extends Required<Omit<NicOptions, keyof DriverOptions | keyof TestingOptions | "clock" | "mac" | "wire">>,
    TestingOptions {
  readonly clock?: () => number;
  readonly mac?: string;
  readonly driver: DriverConfig;
}

const MAX_COALESCING_MICROS = 1_000_000;

function isWire(value: unknown): boolean {
  return value === "loopback" || value === "discard" || isWireObject(value);
}

/** The byte of an address in which ports differ. */
const PORT_BYTE = 3;
const BYTE_VALUES = 256;

function checkMac(text: string, ports: number): void {
  let mac: number;
  try {
    mac = parseMac(text);
  } catch (cause) {
    throw new RangeError(`mac: ${messageOf(cause)}`, { cause });
  }
  if (mac === 0 || isGroupMac(mac)) throw new RangeError(`mac: ${text} is not the address of one station`);
  if ((macToBytes(mac)[PORT_BYTE] as number) + ports > BYTE_VALUES) {
    throw new RangeError(`mac: the fourth byte of ${text} leaves no room to count ${ports} ports`);
  }
}

const wireSchema = z.custom<AnyWire>(isWire, {
  error: 'must be "loopback", "discard" or an object with a transmit method',
});
const wireCount = { error: `must be a list of 1 to ${DriverLimit.PORTS} wires` };

function checkWires(wires: readonly AnyWire[], { wire, ports }: NicOptions): void {
  const objects = wires.filter(isWireObject);
  ensure(wire === undefined, "wires: give either wire or wires, not both", RangeError);
  ensure(new Set(objects).size === objects.length, "wires: one wire is listed twice", RangeError);
  const isMatch = ports === undefined || ports === wires.length;
  ensure(isMatch, `ports: each wire has one port, so it must be ${wires.length} or left out`, RangeError);
}

const shape = {
  ...testingShape,
  wire: wireSchema.default("loopback"),
  wires: z.array(wireSchema, wireCount).min(1, wireCount).max(DriverLimit.PORTS, wireCount).optional(),
  mac: z.string().optional(),
  workers: integer(0, Limit.WORKERS).default(0),
  clock: callback<() => number>(),
  timestamps: z.boolean().default(false),
  coalescingTimeout: integer(0, MAX_COALESCING_MICROS).default(50),
  rules: z.array(z.custom<string | FlowRule>()).default([]),
};

export function parseNicOptions(options: NicOptions): NicConfig {
  const { wire, wires, ...own } = validate(z.object(shape), options, "options");
  if (wires) checkWires(wires, options);
  const others = Object.fromEntries(Object.entries(options).filter(([name]) => !(name in shape)));
  const driver = parseDriverOptions(wires ? { ...others, ports: wires.length } : others);
  if (own.mac !== undefined) checkMac(own.mac, driver.ports);
  if (own.clock && !Number.isFinite(own.clock()))
    throw new RangeError("clock: must return a finite number, not a bigint");
  if (own.clock && own.workers > 0) throw new RangeError("clock: a function cannot be passed to workers");
  if (own.timestamps && driver.rxModel === "single" && driver.rxDescriptors === "base") {
    throw new RangeError("timestamps: base Rx descriptors have no room for one");
  }
  return { ...own, wires: wires ?? [wire], driver };
}
