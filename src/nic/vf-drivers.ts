import * as z from "zod";
import { Admin, type VfUsers } from "../device/admin/admin.js";
import type { ControlPlane } from "../device/admin/control-plane.js";
import type { PciFunction } from "../device/pci/function.js";
import type { DriverConfig } from "../driver/config.js";
import type { Driver } from "../driver/driver.js";
import { parseDriverOptions } from "../driver/options.js";
import { UnavailableError } from "../engine/errors.js";
import { validate } from "../engine/validation.js";
import { vfSchema } from "../rules/schema.js";
import { type DrivenVf, type OpenVfOptions, Vf } from "./vf.js";

/** Small enough that every VF can have a driver. */
const VF_DEFAULTS = { ringSize: 256, spareBuffers: 512, promiscuous: false } as const;

interface Entry extends DrivenVf {
  readonly leave: () => void;
}

/** The VFs of a NIC that have our driver, and the administrator who may reset or remove them. */
export class VfDrivers implements VfUsers {
  readonly admin: Admin;
  readonly entries = new Map<PciFunction, Entry>();

  /** `plug` gives a function a driver that has yet to be started. */
  constructor(
    readonly controlPlane: ControlPlane,
    readonly plug: (fn: PciFunction, config: DriverConfig) => Driver,
  ) {
    this.admin = new Admin(controlPlane, this);
  }

  async open(id: number, all: OpenVfOptions): Promise<Vf> {
    validate(z.object({}), all, "options");
    const { token, ...options } = all;
    const { admin, controlPlane } = this;
    const given = Object.entries(options).filter(([, value]) => value !== undefined);
    const config = parseDriverOptions({ ...VF_DEFAULTS, ...Object.fromEntries(given) });
    validate(vfSchema, id, "id");
    return admin.inTurn(async () => {
      const { fn } = controlPlane.find(id);
      const leave = admin.open(id, token);
      try {
        const entry = { fn, leave, driver: await controlPlane.device.exclusive(() => this.plug(fn, config)) };
        this.entries.set(fn, entry);
        await entry.driver.start();
        return new Vf(entry, () => this.#close(entry));
      } catch (error) {
        leave();
        await this.release(fn);
        throw error;
      }
    });
  }

  /** A driver that cannot start again says why whenever it is used. */
  async restart(fn: PciFunction): Promise<void> {
    const driver = this.entries.get(fn)?.driver;
    await driver?.start().catch((cause: Error) => {
      const message = `VF ${fn.id - 1} did not come back from its reset: ${cause.message}`;
      driver.refuse(new UnavailableError("lost", message, { cause }));
      return this.controlPlane.device.exclusive(() => fn.reset());
    });
  }

  /** The memory is freed only when neither the device nor any call of the driver's can still touch it. */
  async release(fn: PciFunction, how: "removed" | "closed" = "removed"): Promise<void> {
    const entry = this.entries.get(fn);
    if (!entry) return;
    const { driver } = entry;
    const refusal = new UnavailableError(how, `VF ${fn.id - 1} was ${how}`);
    this.entries.delete(fn);
    driver.refuse(refusal);
    await driver.inTurn(async () => {}).catch(() => {});
    await this.controlPlane.device.exclusive(() => {
      fn.reset();
      fn.dma.clear();
      driver.lcore.close(refusal);
      fn.engine.free(driver.plan.shared.start);
    });
    entry.leave();
  }

  refuse(reason: Error): void {
    for (const { driver } of this.entries.values()) driver.refuse(reason);
  }

  /** When the NIC closes. The drivers have yet to be refused. */
  async stop(): Promise<void> {
    await this.admin.close();
    for (const { driver } of this.entries.values()) await driver.stop().catch(() => {});
  }

  async #close(entry: Entry): Promise<void> {
    if (this.admin.isClosed) return;
    await this.admin.inTurn(async () => {
      if (this.entries.get(entry.fn) === entry) await this.release(entry.fn, "closed");
    });
  }
}
