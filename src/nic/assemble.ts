/** Puts a device and a driver into one memory and plugs them together. */

import { Limit } from "../abi/records/limits.js";
import { WireMode } from "../abi/records/worker.js";
import { ControlPlane } from "../device/admin/control-plane.js";
import { Device } from "../device/device.js";
import type { PciFunction } from "../device/pci/function.js";
import type { FunctionSettings } from "../device/pci/settings.js";
import type { DriverConfig } from "../driver/config.js";
import { Driver } from "../driver/driver.js";
import { type DriverPlan, planDriver } from "../driver/memory/layout.js";
import { busAddress } from "../driver/memory/records.js";
import { recallQueues } from "../driver/queues/share.js";
import { Engine, type EngineOptions } from "../engine/engine.js";
import { WireLink } from "../wires/wire.js";
import type { NicConfig } from "./options.js";
import { Runner } from "./runner.js";
import { Supervisor } from "./supervisor.js";
import { VfDrivers } from "./vf-drivers.js";

const NANOS_PER_MICRO = 1000;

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

export function reserveDriver(engine: Engine, config: DriverConfig): DriverPlan {
  try {
    return planDriver(config, (bytes, alignment) => engine.allocate(bytes, alignment));
  } catch (cause) {
    throw new RangeError(`${(cause as Error).message}: lower queues, ports, ringSize or spareBuffers`, { cause });
  }
}

/** While the workers are quiet. The driver has yet to be started. */
export function plugDriver(owner: PciFunction, config: DriverConfig, plan: DriverPlan, runner: Runner): Driver {
  const { start, bytes } = plan.shared;
  owner.dma.map({ iova: busAddress(start), length: BigInt(bytes), address: start, readable: true, writable: true });
  const driver = new Driver(owner.engine, owner, config, plan, runner);
  runner.supervisor.adopt(driver);
  return driver;
}

/** Nothing runs yet. The driver's memory comes first, so equal configurations put it at equal addresses. */
export function assemble(config: NicConfig, engineOptions: EngineOptions = {}): NicParts {
  const { wire, workers } = config;
  const engine = new Engine({ clock: config.clock, ...engineOptions });
  const plan = reserveDriver(engine, config.driver);
  const builtIn = wire === "loopback" ? WireMode.LOOPBACK : WireMode.DISCARD;
  const device = new Device(engine, { workers, wireMode: typeof wire === "string" ? builtIn : WireMode.RING });
  const settings = {
    ...OWN_DRIVER,
    coalesceNanos: config.coalescingTimeout * NANOS_PER_MICRO,
    timestamps: config.timestamps,
  };
  const pf = device.addFunction(0, {
    ...settings,
    queues: Limit.QUEUES,
    vports: config.driver.ports,
    vectors: 1 + config.driver.ports * config.driver.queues,
    patienceNanos: Number.POSITIVE_INFINITY,
  });
  const link = typeof wire === "string" ? undefined : new WireLink(device, wire);
  const runner = new Runner(device, link, workers > 0, new Supervisor(device, config));
  const driver = plugDriver(pf, config.driver, plan, runner);
  const vfs = new VfDrivers(new ControlPlane(device, settings), (vf, own) =>
    plugDriver(vf, own, reserveDriver(engine, own), runner),
  );
  runner.onFailure = (error: Error): void => {
    driver.refuse(error);
    vfs.refuse(error);
    recallQueues(driver);
  };
  return { config, engine, device, pf, driver, runner, vfs };
}
