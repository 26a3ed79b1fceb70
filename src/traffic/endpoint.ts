import { TrafficLimit } from "../abi/records/traffic.js";
import type { Port } from "../driver/control/port.js";
import type { Burst } from "../driver/packets/burst.js";
import type { RxQueue, TxQueue } from "../driver/queues/queues.js";
import type { Nic } from "../nic/nic.js";
import { Responder, type ResponderOptions } from "./responder.js";

const WAITING_REPLIES = 256;
const TO_REPLIES = new Uint8Array(TrafficLimit.ARRIVALS);

/** One port of the tester, as a host on its link. */
export class Endpoint {
  readonly port: Port;
  readonly tx: TxQueue;
  /** What `receive` has brought. */
  readonly arrivals: Burst;
  /** Frames that came and were not test frames. */
  other = 0;
  readonly #responder: Responder;
  readonly #replies: Burst;

  constructor(nic: Nic, port: Port, host: Omit<ResponderOptions, "mac">) {
    this.port = port;
    this.tx = port.tx[0] as TxQueue;
    this.arrivals = nic.createBurst(TrafficLimit.ARRIVALS);
    this.#replies = nic.createBurst(WAITING_REPLIES);
    this.#responder = new Responder(nic, { mac: port.mac, ...host });
  }

  get gatewayMac(): string | undefined {
    return this.#responder.gatewayMac;
  }

  /** Returns how many frames came. */
  receive(): number {
    const { rx } = this.port;
    let count = 0;
    for (let queue = 0; queue < rx.length; queue++) count += (rx[queue] as RxQueue).receive(this.arrivals);
    return count;
  }

  /** Answers or frees what is left of the arrivals. Replies wait for room, and go ahead of any test frame. */
  respond(): void {
    const { arrivals } = this;
    if (arrivals.length > 0) {
      this.other += arrivals.length;
      this.#responder.answer(arrivals);
      if (arrivals.length > 0) arrivals.dispatch(TO_REPLIES, [this.#replies]);
      arrivals.free();
    }
    if (this.#replies.length > 0) this.tx.send(this.#replies);
  }

  askForGateway(tags: Uint8Array): void {
    this.#responder.askForGateway(this.#replies, tags);
  }

  close(): void {
    this.arrivals.free();
    this.#replies.free();
  }
}
