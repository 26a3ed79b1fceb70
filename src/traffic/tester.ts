import type { Port } from "../driver/control/port.js";
import { NANOS_PER_SECOND } from "../engine/units.js";
import { ensure } from "../engine/validation.js";
import { type Nic, partsOf } from "../nic/nic.js";
import { drive } from "./drive.js";
import { Endpoint } from "./endpoint.js";
import type { TrafficConfig } from "./options.js";
import { sizeOf } from "./rate.js";
import type { Hop } from "./stamper.js";

/** A locally administered address that no port has. */
const UNKNOWN_STATION = "02:73:71:ff:ff:fe";
const ASK_AGAIN_NANOS = NANOS_PER_SECOND / 4;
/** An Ethernet header and two tags. */
const LINK_OVERHEAD = 22;

function portOf(nic: Nic, name: string, index: number): Port {
  const port = nic.ports[index];
  ensure(port, `${name}: the NIC has no port ${index}`, RangeError);
  return port;
}

/** RFC 2544's tester: the port that sends and the port that receives, which may be the same. */
export class Tester {
  readonly nic: Nic;
  readonly sender: Endpoint;
  readonly receiver: Endpoint;
  readonly #config: TrafficConfig;

  constructor(nic: Nic, config: TrafficConfig) {
    partsOf(nic);
    const { flows, frames, gateway, sendPort, receivePort = Math.min(1, nic.ports.length - 1) } = config;
    const [near, far] = [portOf(nic, "sendPort", sendPort), portOf(nic, "receivePort", receivePort)];
    const longest = frames?.reduce((most, { length }) => Math.max(most, length), 0) ?? 0;
    const mtu = Math.min(near.mtu, far.mtu);
    const fits = longest <= mtu + LINK_OVERHEAD && config.sizes.every((size) => sizeOf(mtu + LINK_OVERHEAD) >= size);
    ensure(fits, `${frames ? "frames" : "size"}: a frame is too long for the port's MTU of ${mtu}`, RangeError);
    // On one wire the destination may be a real host, whose address is not ours to claim, unless a router is between.
    const ends = near === far && gateway ? [flows.source, flows.destination] : [flows.source];
    const isHost = !frames || gateway !== undefined;
    this.nic = nic;
    this.#config = config;
    this.sender = new Endpoint(nic, near, { addresses: isHost ? ends : [], gateway: gateway?.address });
    this.receiver =
      near === far ? this.sender : new Endpoint(nic, far, { addresses: isHost ? [flows.destination] : [] });
    this.#notePayloadsRepeat(!frames);
  }

  /** Frames that came and were not test frames. */
  get other(): number {
    return this.sender.other + (this.receiver === this.sender ? 0 : this.receiver.other);
  }

  /** Waits for the links, and finds the gateway. */
  async connect(): Promise<Hop> {
    const { sender, receiver } = this;
    const { timeout, gateway, destinationMac, frames, flows } = this.#config;
    const down = (): Port | undefined => [sender.port, receiver.port].find(({ linkUp }) => !linkUp);
    await this.#waitFor(() => !down());
    const port = down();
    if (port) throw new Error(`the link of port ${this.nic.ports.indexOf(port)} is still down after ${timeout} s`);
    const sourceMac = sender.port.mac;
    if (!gateway && frames) return { destinationMac };
    if (!gateway)
      return {
        sourceMac,
        destinationMac: destinationMac ?? (receiver === sender ? UNKNOWN_STATION : receiver.port.mac),
      };
    await this.#waitFor(
      () => sender.gatewayMac !== undefined,
      () => sender.askForGateway(flows.tags),
    );
    const question = gateway.address.isIpv6 ? "neighbour discovery" : "ARP";
    ensure(sender.gatewayMac, `the gateway ${gateway.text} did not answer ${question} within ${timeout} s`, Error);
    return { sourceMac, destinationMac: sender.gatewayMac };
  }

  close(): void {
    this.sender.close();
    this.receiver.close();
    this.#notePayloadsRepeat(false);
  }

  /** Only a hint for speed: the frames on the wire are the same either way. */
  #notePayloadsRepeat(repeats: boolean): void {
    for (const { record } of partsOf(this.nic).device.links) record.repeatsPayloads = repeats;
  }

  /** Serves both ports until the condition holds or the time is up, and calls `ask` now and then. */
  async #waitFor(isMet: () => boolean, ask?: () => void): Promise<void> {
    const { nic } = this;
    const endpoints = [...new Set([this.sender, this.receiver])];
    const deadline = nic.now() + this.#config.timeout * NANOS_PER_SECOND;
    let nextAsk = 0;
    const work = {
      isDone: isMet(),
      idleNanos: ASK_AGAIN_NANOS,
      poll: (): number => {
        const now = nic.now();
        if (now >= nextAsk) {
          ask?.();
          nextAsk = now + ASK_AGAIN_NANOS;
        }
        nic.poll();
        for (const endpoint of endpoints) {
          endpoint.receive();
          endpoint.respond();
        }
        work.isDone = isMet() || now >= deadline;
        return 0;
      },
    };
    await drive(nic, work, () => this.#config.signal?.throwIfAborted());
  }
}
