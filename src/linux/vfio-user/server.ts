import type { PciFunction } from "../../device/pci/function.js";
import { HUNG_UP, isReady, READABLE, type Reactor, type Watch } from "../reactor.js";
import { UnixListener } from "../unix-socket.js";
import { Channel } from "./channel.js";
import { Connection } from "./connection.js";
import type { RamSpace } from "./ram/space.js";
import { Regions } from "./regions.js";
import { Session } from "./session.js";

/** What the server's owner has to say about clients. */
export interface ClientPolicy {
  /** Hears of each mistake of a client's, with no limit on the rate. */
  readonly warn: (message: string) => void;
  /** Where their RAM goes. All functions of a card share one. */
  readonly ram: RamSpace;
}

/** Offers one function on one socket, to one client at a time. */
export class VfioUserServer implements Watch {
  readonly fd: number;
  readonly events = READABLE;
  readonly #listener: UnixListener;
  readonly #regions: Regions;
  #connection: Connection | undefined;
  readonly #reactor: Reactor;
  readonly #pciFunction: PciFunction;
  readonly #policy: ClientPolicy;

  constructor(reactor: Reactor, path: string, pciFunction: PciFunction, policy: ClientPolicy) {
    this.#reactor = reactor;
    this.#pciFunction = pciFunction;
    this.#policy = policy;
    this.#regions = new Regions(pciFunction);
    this.#listener = new UnixListener(path);
    this.fd = this.#listener.fd;
    reactor.add(this);
  }

  /** Whether a client may be ringing doorbells that wake nobody. */
  get needsPolling(): boolean {
    return this.#pciFunction.settings.pollsDoorbells && this.#connection !== undefined;
  }

  onReady(): void {
    // The last client has gone: the newcomer waits until what that one sent has been served.
    if (this.#connection && isReady(this.#connection.fd, HUNG_UP)) return;
    const socket = this.#listener.accept();
    if (!socket) return;
    if (this.#connection) {
      socket.close();
      this.#policy.warn("turned a second client away");
      return;
    }
    const { ram, warn } = this.#policy;
    const session = new Session(this.#pciFunction, this.#regions, ram, socket.peerPid, warn);
    this.#connection = new Connection(new Channel(socket), session, warn, () => this.#disconnect());
    this.#reactor.add(this.#connection);
  }

  close(): void {
    this.#disconnect();
    this.#reactor.remove(this);
    this.#listener.close();
  }

  #disconnect(): void {
    if (!this.#connection) return;
    this.#reactor.remove(this.#connection);
    this.#connection.close();
    this.#connection = undefined;
  }
}
