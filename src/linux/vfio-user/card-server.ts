import type { PciFunction } from "../../device/pci/function.js";
import type { TestBench } from "../../diagnostics/diagnostics.js";
import { NANOS_PER_MILLI } from "../../engine/units.js";
import type { AnyWire } from "../../wires/wire.js";
import { isReady, Reactor } from "../reactor.js";
import { ReactorLink } from "../reactor-link.js";
import { DoorbellBatching } from "./doorbell-batching.js";
import type { RamSpace } from "./ram/space.js";
import { VfioUserServer } from "./server.js";

/** Mapped doorbells are looked at after a quarter of the time that the card has been idle, within these bounds. */
const DOORBELL_POLL = { share: 0.25, minNanos: 20e3, maxNanos: 20e6 } as const;
/** Less than this in one turn is not bulk traffic, and no pause follows it. */
const BULK_BYTES = 16 * 1024;

/** Runs a card on this thread, between vfio-user clients and a wire. */
export class CardServer {
  readonly #reactor = new Reactor();
  readonly #sockets: VfioUserServer[] = [];
  readonly #batching = new DoorbellBatching();
  #port: ReactorLink | undefined;
  #lastBusyMillis = 0;
  readonly #bench: TestBench;
  readonly #ram: RamSpace;
  readonly #mayBatch: boolean;

  constructor(bench: TestBench, ram: RamSpace, mayBatch: boolean) {
    this.#bench = bench;
    this.#ram = ram;
    this.#mayBatch = mayBatch;
  }

  plug(wire: AnyWire): ReactorLink {
    this.#port = new ReactorLink(wire, this.#bench.device);
    this.#reactor.add(this.#port);
    return this.#port;
  }

  /** `warn` hears of each mistake of a client's. */
  offer(pciFunction: PciFunction, path: string, warn: (message: string) => void): void {
    pciFunction.clock.startAtTimeOfDay();
    this.#sockets.push(new VfioUserServer(this.#reactor, path, pciFunction, { warn, ram: this.#ram }));
  }

  /** Until the signal fires. Node's event loop gets its turns, between which no DMA is under way. */
  run(signal: AbortSignal): Promise<void> {
    return this.#reactor.run(() => this.#work(), signal);
  }

  async close(): Promise<void> {
    for (const socket of this.#sockets) socket.close();
    await this.#port?.close();
  }

  /** Returns how many nanoseconds may pass before it is called again. */
  #work(): number {
    const bench = this.#bench;
    const { device } = bench;
    const served = this.#poll() + bench.poll();
    const isBatching = this.#batching.pauseNanos > 0;
    if (!isBatching) device.reportInterrupts();
    const sent = this.#port ? this.#transmit(this.#port) : 0;
    device.reportInterrupts();
    if (served + sent > 0) {
      this.#lastBusyMillis = performance.now();
      return 0;
    }
    const wireDue = this.#port?.nanosUntilDue() ?? Number.POSITIVE_INFINITY;
    return Math.min(device.nanosUntilDue(), bench.nanosUntilDue(), wireDue, this.#nanosUntilDoorbellPoll());
  }

  /** Windows can be evicted only while the data path is not running. */
  #poll(): number {
    const { windows } = this.#ram;
    windows.trim();
    const work = this.#bench.device.poll();
    windows.trim();
    return work;
  }

  #transmit(port: ReactorLink): number {
    const before = port.bytes;
    const sent = port.transmit();
    // A pause would hold up other functions too, and their loss would not show in the wire's rate.
    if (!this.#mayBatch || this.#sockets.length > 1) return sent;
    this.#batching.observe(performance.now(), port.bytes);
    if (this.#batching.pauseNanos > 0 && port.bytes - before >= BULK_BYTES) this.#pauseDoorbells(port);
    return sent;
  }

  /** The host has acknowledged the frames by now, so one interrupt can tell of that and of their completions. */
  #pauseDoorbells(port: ReactorLink): void {
    const bench = this.#bench;
    const { device } = bench;
    port.receive();
    this.#poll();
    port.transmit();
    device.reportInterrupts();
    const nanos = Math.min(this.#batching.pauseNanos, device.nanosUntilDue(), bench.nanosUntilDue());
    isReady(port.fd, port.events, Math.max(nanos, 0));
  }

  #nanosUntilDoorbellPoll(): number {
    if (!this.#sockets.some((socket) => socket.needsPolling)) return Number.POSITIVE_INFINITY;
    const { share, minNanos, maxNanos } = DOORBELL_POLL;
    const idleNanos = (performance.now() - this.#lastBusyMillis) * NANOS_PER_MILLI;
    return Math.min(Math.max(idleNanos * share, minNanos), maxNanos);
  }
}
