/** A card on which a function with a wild driver runs beside a sound one. */
import assert from "node:assert/strict";
import { WireMode } from "../../../src/abi/records/worker.js";
import type { PciFunction } from "../../../src/device/pci/function.js";
import type { FunctionSettings } from "../../../src/device/pci/settings.js";
import { TestBench } from "../../../src/diagnostics/diagnostics.js";
import { buildFrame } from "../../support/frames.js";
import { bareDevice, RawDriver } from "../../support/raw-driver.js";

const NEIGHBOUR = 9;

export class Arena {
  readonly device;
  readonly clock;
  readonly bench;
  readonly neighbour;

  constructor(strict: boolean) {
    ({ device: this.device, clock: this.clock } = bareDevice(WireMode.RING));
    this.bench = new TestBench(this.device, { strict });
    this.neighbour = new RawDriver(this.device.addFunction(NEIGHBOUR, { patienceNanos: 0 })).bringUp().postBuffers();
  }

  /** Lets time pass and runs the card. No frame that leaves it may hold bytes from beyond a driver's memory. */
  run(nanos = 0): void {
    this.clock.now += nanos;
    this.device.poll();
    this.bench.poll();
    this.device.wire.take((frame) => {
      assert(!RawDriver.holdsGuardBytes(frame), "the device read past a mapping");
      return true;
    });
    this.neighbour.receive();
  }

  /** Gives `abuse` a function of its own, and then checks that no harm was done to anything else. */
  host(id: number, settings: Partial<FunctionSettings>, abuse: (driver: RawDriver) => void): void {
    const { device, neighbour } = this;
    const fn = device.addFunction(id, { offersQueueScheduling: true, ...settings });
    const driver = new RawDriver(fn);
    try {
      abuse(driver);
      assert(driver.guardsAreWhole && neighbour.guardsAreWhole, "the device wrote past a mapping");
      this.bench.setFaults({});
      this.#restart(fn, driver);
      for (const receiver of [driver, neighbour]) {
        const frame = buildFrame({ dstMac: receiver.mac });
        device.wire.put(frame);
        device.wire.ingress.publish();
        device.poll();
        assert.deepEqual(receiver.receive(), [frame], "a function no longer receives");
      }
    } finally {
      device.removeFunction(fn);
      driver.dispose();
    }
    device.commit();
    assert(device.engine.bytesInUse < 8 << 20, "the engine's memory grows from input to input");
  }

  #restart(fn: PciFunction, driver: RawDriver): void {
    fn.reset();
    for (let round = 0; round < 4; round++) this.run();
    fn.dma.clear();
    driver.map();
    driver.openMailbox();
    driver.bringUp({ ringSize: 4 }).postBuffers();
  }
}

/** What a driver has set up in a function, as text. */
export function configurationOf(fn: PciFunction): string {
  const outside = new Set<unknown>([fn.engine, fn.dataPlane, fn.mailbox, fn.dataPlane.hashTables]);
  return JSON.stringify(fn, (_, value) => {
    if (typeof value === "bigint") return String(value);
    if (typeof value !== "object" || value === null) return value;
    if (outside.has(value)) return undefined;
    outside.add(value);
    return value instanceof Map || value instanceof Set ? [...value] : value;
  });
}
