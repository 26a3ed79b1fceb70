import { closeSync } from "node:fs";
import { Drop } from "../../abi/records/outcomes.js";
import type { CardLink } from "../../wires/backend.js";
import { EventBackend } from "../event-backend.js";
import {
  checkInterfaceName,
  discardInterfaceNews,
  findInterface,
  type InterfaceState,
  openInterfaceNews,
} from "../interfaces.js";
import { Mappings } from "../mappings.js";
import { SystemError } from "../system.js";

const ETHERNET_HEADER_BYTES = 14;

export function findEthernetInterface(name: string): InterfaceState {
  checkInterfaceName(name);
  const state = findInterface(name);
  if (!state) throw new SystemError("ENODEV", `there is no interface ${name}; "ip link" lists those that there are`);
  if (!state.isEthernet) throw new SystemError("EINVAL", `the interface ${name} does not carry Ethernet frames`);
  return state;
}

/** A backend on one of the host's interfaces. Its link follows the interface's carrier. */
export abstract class InterfaceBackend extends EventBackend {
  protected state: InterfaceState;
  readonly #news = openInterfaceNews();
  #mappings: Mappings | undefined;

  constructor(state: InterfaceState, sockets: readonly number[]) {
    super(`the wire to ${state.name}`);
    this.state = state;
    this.events.add(this.#news, () => {
      const wasRunning = this.state.isRunning;
      discardInterfaceNews(this.#news);
      this.#refresh();
      if (this.state.isRunning !== wasRunning) this.link?.setLink(!wasRunning);
    });
    for (const fd of sockets) this.events.addEdge(fd);
  }

  override get whyDown(): string | undefined {
    const { name, isUp, isRunning } = this.state;
    if (isRunning) return undefined;
    return isUp ? `${name} has no carrier` : `${name} is down: bring it up with "ip link set ${name} up"`;
  }

  send(link: CardLink): number {
    this.isPushedBack = false;
    return this.state.isRunning ? this.sendFrames(link) : link.end.dropOutgoing(Drop.LINK_DOWN);
  }

  protected onPlug(link: CardLink): void {
    const former = this.#mappings;
    this.#mappings = new Mappings(link.device);
    this.mapRings(link, this.#mappings);
    former?.release();
    this.#refresh();
    link.setLink(this.state.isRunning);
  }

  protected release(): void {
    if (this.link) {
      this.collectDrops();
      this.dropWaiting(this.link);
    }
    this.#mappings?.release();
    this.events.close();
    closeSync(this.#news);
    this.closeSockets();
  }

  protected abstract sendFrames(link: CardLink): number;

  /** The rings of the card before, if there was one, are still there to be read. */
  protected abstract mapRings(link: CardLink, mappings: Mappings): void;

  protected abstract limitFrames(maxFrame: number): void;

  /** Counts the frames that are still in the sockets' rings. */
  protected abstract dropWaiting(link: CardLink): void;

  protected abstract closeSockets(): void;

  #refresh(): void {
    const state = findInterface(this.state.index);
    if (!state) throw new SystemError("ENODEV", `the interface ${this.state.name} has gone`);
    this.state = state;
    this.limitFrames(state.mtu + ETHERNET_HEADER_BYTES);
  }
}
