import type { LiveRecorder } from "../../capture/write/live-recorder.js";
import type { Port } from "../../driver/control/port.js";
import type { Burst } from "../../driver/packets/burst.js";
import type { RxQueue, TxQueue } from "../../driver/queues/queues.js";
import type { Nic } from "../../nic/nic.js";
import type { AddressRange } from "../../traffic/addresses.js";
import { Responder } from "../../traffic/responder.js";

export type Mode = "io" | "macswap" | "sink" | "echo";

export interface PortCounts {
  received: number;
  sent: number;
}

/** From one Rx queue to one Tx queue. */
interface Stream {
  readonly rx: RxQueue;
  readonly tx: TxQueue;
  readonly from: PortCounts;
  readonly to: PortCounts;
  readonly burst: Burst;
  readonly responder: Responder | undefined;
}

const BURST = 128;

/** Moves bursts between a NIC's ports. No JavaScript runs for a packet. */
export class Forwarder {
  readonly ports: readonly PortCounts[];
  /** In the echo mode, frames that asked for nothing. */
  ignored = 0;
  recorder: LiveRecorder | undefined;
  /** False from when the recorder's file falls behind. Until it is set again, nothing is received. */
  isReceiving = true;
  readonly #nic: Nic;
  readonly #mode: Mode;
  readonly #streams: readonly Stream[];

  constructor(nic: Nic, mode: Mode, addresses: readonly AddressRange[] | undefined) {
    this.#nic = nic;
    this.#mode = mode;
    this.ports = nic.ports.map(() => ({ received: 0, sent: 0 }));
    this.#streams = nic.ports.flatMap(({ rx, mac }, from) => {
      const to = mode === "echo" ? from : (from + 1) % nic.ports.length;
      const responder = mode === "echo" ? new Responder(nic, { mac, addresses }) : undefined;
      return rx.map((queue, index) => ({
        rx: queue,
        tx: (nic.ports[to] as Port).tx[index] as TxQueue,
        from: this.ports[from] as PortCounts,
        to: this.ports[to] as PortCounts,
        burst: nic.createBurst(BURST),
        responder,
      }));
    });
  }

  /** Frames that wait for room in a Tx queue. */
  get unsent(): number {
    return this.#streams.reduce((sum, { burst }) => sum + burst.length, 0);
  }

  /** Gives the card and each stream a turn, and returns how much they did. */
  readonly step = (): number => {
    let work = this.#nic.parts.runner.poll();
    for (const stream of this.#streams) {
      const { burst } = stream;
      if (burst.length === 0 && this.isReceiving) work += this.#receive(stream);
      if (burst.length === 0) continue;
      const sent = stream.tx.send(burst);
      stream.to.sent += sent;
      work += sent;
    }
    return work;
  };

  #receive({ rx, from, burst, responder }: Stream): number {
    const count = rx.receive(burst);
    if (count === 0) return 0;
    from.received += count;
    if (this.recorder) this.isReceiving = this.recorder.recordBurst(burst);
    if (responder) this.ignored += responder.answer(burst);
    else if (this.#mode === "sink") burst.free();
    else if (this.#mode === "macswap") {
      const { lcore } = this.#nic.parts.driver;
      lcore.exports.swapMacs(burst.recordFor(lcore));
    }
    return count;
  }
}
