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
/** A socket that is being watched costs Linux a wake-up for each frame. So a turn with this many frames starts polling, and this many turns with none end it. */
const POLLING = { frames: 8, idleTurns: 64 } as const;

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
  readonly #sockets: readonly number[];
  #mappings: Mappings | undefined;
  /** Until the sockets are watched again. */
  #turnsLeft = 0;

  constructor(state: InterfaceState, sockets: readonly number[]) {
    super(`the wire to ${state.name}`);
    this.state = state;
    this.#sockets = sockets;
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

  override get retryMillis(): number {
    return this.#turnsLeft > 0 ? 0 : super.retryMillis;
  }

  override receive(link: CardLink): number {
    const count = super.receive(link);
    if (count > 0) this.#noteFrames(count);
    else if (this.#turnsLeft > 0 && --this.#turnsLeft === 0) for (const fd of this.#sockets) this.events.addEdge(fd);
    return count;
  }

  send(link: CardLink): number {
    this.isPushedBack = false;
    const count = this.state.isRunning ? this.sendFrames(link) : link.end.dropOutgoing(Drop.LINK_DOWN);
    link.end.rewind();
    if (count > 0) this.#noteFrames(count);
    return count;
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

  #noteFrames(count: number): void {
    if (this.#turnsLeft === 0 && count < POLLING.frames) return;
    if (this.#turnsLeft === 0) for (const fd of this.#sockets) this.events.remove(fd);
    this.#turnsLeft = POLLING.idleTurns;
  }

  #refresh(): void {
    const state = findInterface(this.state.index);
    if (!state) throw new SystemError("ENODEV", `the interface ${this.state.name} has gone`);
    this.state = state;
    this.limitFrames(state.mtu + ETHERNET_HEADER_BYTES);
  }
}
