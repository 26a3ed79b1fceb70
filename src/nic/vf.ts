import type { PciFunction } from "../device/pci/function.js";
import type { DriverOptions } from "../driver/config.js";
import type { Port } from "../driver/control/port.js";
import type { PtpClock } from "../driver/control/ptp.js";
import type { Driver } from "../driver/driver.js";
import { Burst } from "../driver/packets/burst.js";
import type { RxQueue, TxQueue } from "../driver/queues/queues.js";
import { type Counters, readCounters } from "./counters.js";

/** On a VF the defaults are rings of 256, 512 spare buffers, and not promiscuous. */
export interface OpenVfOptions extends Omit<DriverOptions, "ports"> {
  /** The card's VF token, if it has one. */
  token?: string;
}

/** @internal A VF that our driver drives. */
export interface DrivenVf {
  readonly fn: PciFunction;
  readonly driver: Driver;
}

/** Our driver on one VF. The NIC's `poll`, or its workers, move the packets. */
export class Vf {
  /** Its number among the VFs, from 0. */
  readonly id: number;
  /** Its port's transmit queues. */
  readonly tx: readonly TxQueue[];
  /** Its port's receive queues. */
  readonly rx: readonly RxQueue[];
  /** A VF has one. */
  readonly ports: readonly Port[];
  readonly #driven: DrivenVf;
  readonly #close: () => Promise<void>;

  /** @internal */
  constructor(driven: DrivenVf, close: () => Promise<void>) {
    this.#driven = driven;
    this.#close = close;
    this.id = driven.fn.id - 1;
    this.ports = driven.driver.ports;
    ({ tx: this.tx, rx: this.rx } = this.ports[0] as Port);
  }

  /** The function's PTP hardware clock. It needs the `ptp` option. */
  get ptp(): PtpClock {
    return this.#driven.driver.ptp;
  }

  /** A burst for this VF's queues. Functions share no buffers. */
  createBurst(capacity: number): Burst {
    return new Burst(this.#driven.driver.lcore, capacity);
  }

  /** This VF's own packets and drops. */
  counters(): Counters {
    const { driver, fn } = this.#driven;
    if (driver.refusal) throw driver.refusal;
    driver.lcore.reap();
    return readCounters(driver, fn);
  }

  /** Ends the driver and frees its bursts. The VF stays, and can be opened again. */
  close(): Promise<void> {
    return this.#close();
  }
}
