/** Puts a device and a driver into one memory and plugs them together. */

import { parseMac } from "../abi/mac.js";
import { Limit } from "../abi/records/limits.js";
import { WireMode } from "../abi/records/worker.js";
import { ControlPlane } from "../device/admin/control-plane.js";
import type { WireEnd } from "../device/data-plane/wire-end.js";
import { Device } from "../device/device.js";
import type { PciFunction } from "../device/pci/function.js";
import type { FunctionSettings } from "../device/pci/settings.js";
import type { DriverConfig } from "../driver/config.js";
import { Driver } from "../driver/driver.js";
import { DRIVER_ROLES, type DriverPlan, type DriverRole, planDriver } from "../driver/memory/layout.js";
import { busAddress } from "../driver/memory/records.js";
import { recallQueues } from "../driver/queues/share.js";
import { Engine, type EngineOptions } from "../engine/engine.js";
import { OutOfMemoryError } from "../engine/memory.js";
import { NANOS_PER_MICRO } from "../engine/units.js";
import { backendOf } from "../wires/choose.js";
import { WireLink } from "../wires/link.js";
import type { AnyWire } from "../wires/wire.js";
import type { NicConfig } from "./options.js";
import { Runner } from "./runner.js";
import { Supervisor } from "./supervisor.js";
import { VfDrivers } from "./vf-drivers.js";

export interface NicParts {
  readonly config: NicConfig;
  readonly engine: Engine;
  readonly device: Device;
  readonly pf: PciFunction;
  readonly driver: Driver;
  readonly runner: Runner;
  readonly vfs: VfDrivers;
}

/** What a function that our own driver drives can be allowed. */
export const OWN_DRIVER: Partial<FunctionSettings> = { publishesBursts: true, offersQueueScheduling: true };

function allocateDriver(engine: Engine, bytes: number, alignment: number): number {
  try {
    return engine.allocate(bytes, alignment);
  } catch (cause) {
    if (!(cause instanceof OutOfMemoryError)) throw cause;
    throw new OutOfMemoryError(`${cause.message}: lower queues, ports, ringSize or spareBuffers`, { cause });
  }
}

/** Bound, because webpack 5.114 inlines a closure into `planDriver`, where a variable then hides `engine`. */
export function reserveDriver(engine: Engine, config: DriverConfig, role: DriverRole): DriverPlan {
  return planDriver(config, role, allocateDriver.bind(undefined, engine));
}

/** While the workers are quiet. The driver has yet to be started. */
export function plugDriver(owner: PciFunction, config: DriverConfig, plan: DriverPlan, runner: Runner): Driver {
  const { start, bytes } = plan.shared;
  owner.dma.map({ iova: busAddress(start), length: BigInt(bytes), address: start, readable: true, writable: true });
  owner.clock.followEngine();
  const driver = new Driver(owner.engine, owner, config, plan, runner);
  runner.supervisor.adopt(driver, owner.id);
  return driver;
}

/** A card whose only wire is "loopback" or "discard" does that work itself. */
function wireModeOf([first, ...others]: readonly AnyWire[]): number {
  if (others.length > 0 || typeof first !== "string") return WireMode.RING;
  return first === "loopback" ? WireMode.LOOPBACK : WireMode.DISCARD;
}

/** Nothing runs yet. The driver's memory comes first, so equal configurations put it at equal addresses. */
export function assemble(config: NicConfig, engineOptions: EngineOptions = {}): NicParts {
  const { wires, workers } = config;
  const engine = new Engine({ clock: config.clock, ...engineOptions });
  const plan = reserveDriver(engine, config.driver, DRIVER_ROLES.pf);
  const wireMode = wireModeOf(wires);
  const device = new Device(engine, { workers, wireMode, links: wires.length });
  const settings = {
    ...OWN_DRIVER,
    coalesceNanos: config.coalescingTimeout * NANOS_PER_MICRO,
    timestamps: config.timestamps,
  };
  const pf = device.addFunction(0, {
    ...settings,
    ...(config.mac && { mac: parseMac(config.mac) }),
    queues: Limit.QUEUES,
    vports: config.driver.ports,
    vectors: 1 + config.driver.ports * config.driver.queues,
    patienceNanos: Number.POSITIVE_INFINITY,
  });
  const plug = (end: WireEnd, index: number): WireLink => new WireLink(device, end, backendOf(wires[index] as AnyWire));
  const links = wireMode === WireMode.RING ? device.links.map(plug) : [];
  const runner = new Runner(device, links, workers > 0, new Supervisor(device, config));
  const driver = plugDriver(pf, config.driver, plan, runner);
  const vfs = new VfDrivers(new ControlPlane(device, settings), (vf, own) =>
    plugDriver(vf, own, reserveDriver(engine, own, DRIVER_ROLES.vf), runner),
  );
  runner.onFailure = (error: Error): void => {
    driver.refuse(error);
    vfs.refuse(error);
    recallQueues(driver);
  };
  return { config, engine, device, pf, driver, runner, vfs };
}
