import { formatMac, type Mac, parseMac } from "../abi/mac.js";
import { AddressRange as RangeRecord, Station } from "../abi/records/traffic-neighbours.js";
import type { Lcore } from "../driver/memory/lcore.js";
import type { Burst } from "../driver/packets/burst.js";
import type { Nic } from "../nic/nic.js";
import type { AddressRange } from "./addresses.js";

export interface ResponderOptions {
  readonly mac: string;
  /** Up to two ranges. Without them it answers for every address, except when a host checks or announces its own. */
  readonly addresses?: readonly AddressRange[];
  /** The address that `askForGateway` asks for, in the name of the first of `addresses`. */
  readonly gateway?: AddressRange;
}

/** Answers ARP, neighbour discovery and ping for one port. */
export class Responder {
  readonly #lcore: Lcore;
  /** Its record, which is copied to the thread's staging area for each call, so that there is nothing to free. */
  readonly #station: Uint8Array;
  #gatewayMac: Mac = 0;

  constructor(nic: Nic, { mac, addresses, gateway }: ResponderOptions) {
    this.#lcore = nic.parts.driver.lcore;
    this.#station = Station.encode({ mac: BigInt(parseMac(mac)), ownsAll: addresses === undefined });
    const { offsets } = Station;
    this.#station.set(RangeRecord.encode(addresses?.[0] ?? {}), offsets.own);
    this.#station.set(RangeRecord.encode(addresses?.[1] ?? {}), offsets.alsoOwn);
    this.#station.set(RangeRecord.encode(gateway ?? {}), offsets.gateway);
  }

  /** Undefined until `answer` has seen a packet that gives it. */
  get gatewayMac(): string | undefined {
    return this.#gatewayMac === 0 ? undefined : formatMac(this.#gatewayMac);
  }

  /** Turns each request into its reply, in place, and frees all other packets. Returns how many it freed. */
  answer(burst: Burst): number {
    const { exports, instance, address } = this.#lcore;
    const freed = exports.answerRequests(address, this.#stage(), burst.recordFor(this.#lcore));
    const heard = instance.staging + Station.offsets.gatewayMac;
    if (instance.view.getBigUint64(heard, true) !== 0n) this.#gatewayMac = instance.counter(heard);
    return freed;
  }

  /** Appends a request, unless the burst or the pool is full. `tags` are the bytes of up to two VLAN tags. */
  askForGateway(burst: Burst, tags: Uint8Array): void {
    if (burst.length === burst.capacity) return;
    const { exports, address } = this.#lcore;
    const loaded = new BigUint64Array(1);
    new Uint8Array(loaded.buffer).set(tags);
    exports.askForGateway(address, this.#stage(), burst.recordFor(this.#lcore), loaded[0] as bigint, tags.length);
  }

  #stage(): number {
    const { bytes, staging } = this.#lcore.instance;
    bytes.set(this.#station, staging);
    return staging;
  }
}
