import { timingSafeEqual } from "node:crypto";
import { resolve } from "node:path";
import { MemifLimit } from "../../abi/records/links/memif.js";
import { ensure } from "../../engine/validation.js";
import { EventSet } from "../event-set.js";
import { SocketType, UnixListener, type UnixSocket } from "../unix-socket.js";
import {
  ETHERNET_MODE,
  Hello,
  hangUp,
  Init,
  type Message,
  MessageType,
  Named,
  OUR_NAME,
  receiveMessage,
  sendMessage,
  terminated,
  unexpected,
  VERSION,
} from "./messages.js";
import type { MemifConfig } from "./options.js";

/** Clients that have yet to say which interface they want. One more takes the place of the oldest. */
const MAX_STRANGERS = 16;

/** One interface behind a listener. */
export interface Host {
  readonly config: MemifConfig;
  readonly isTaken: boolean;
  /** From now on the socket is the host's. */
  welcome(socket: UnixSocket): void;
  /** A client was turned away. */
  onRefusal(cause: Error): void;
}

function isSecret(given: Uint8Array, secret: string): boolean {
  const [theirs, ours] = [terminated(given), Buffer.from(secret)];
  return ours.length === 0 || (theirs.length === ours.length && timingSafeEqual(theirs, ours));
}

/** This thread's listeners, by path. */
const listeners = new Map<string, Listener>();

/** A server's socket. It greets each client, and passes it to the interface whose id it names. */
export class Listener {
  readonly events: EventSet;
  readonly #path: string;
  readonly #socket: UnixListener;
  readonly #hosts = new Map<number, Host>();
  readonly #strangers = new Set<UnixSocket>();

  private constructor(path: string) {
    this.#path = path;
    this.#socket = new UnixListener(path, SocketType.SEQPACKET);
    this.events = new EventSet();
    this.events.add(this.#socket.fd, () => this.#accept());
  }

  static join(host: Host): Listener {
    const { socket, id } = host.config;
    const path = socket.startsWith("@") || socket.startsWith("/") ? socket : resolve(socket);
    const listener = listeners.get(path) ?? new Listener(path);
    ensure(!listener.#hosts.has(id), `${socket} already serves id ${id}: give each wire an id of its own`, Error);
    listener.#hosts.set(id, host);
    listeners.set(path, listener);
    return listener;
  }

  /** The socket goes with its last interface. */
  leave(host: Host): void {
    this.#hosts.delete(host.config.id);
    if (this.#hosts.size > 0) return;
    for (const stranger of this.#strangers) this.#dismiss(stranger, new Error("the server has closed"));
    listeners.delete(this.#path);
    this.#socket.close();
    this.events.close();
  }

  #accept(): void {
    const socket = this.#socket.accept();
    if (!socket) return;
    const [oldest] = this.#strangers;
    if (oldest && this.#strangers.size === MAX_STRANGERS) this.#dismiss(oldest, new Error("too many clients wait"));
    this.#strangers.add(socket);
    this.events.add(socket.fd, () => this.#hear(socket));
    const highestRing = Math.max(...[...this.#hosts.values()].map(({ config }) => config.queues)) - 1;
    const hello = Hello.encode({
      type: MessageType.HELLO,
      name: OUR_NAME,
      minVersion: VERSION,
      maxVersion: VERSION,
      maxRegion: MemifLimit.REGIONS - 1,
      maxRingToClient: highestRing,
      maxRingToServer: highestRing,
      maxLog2Size: MemifLimit.LOG2_RING_SIZE,
    });
    // If the client has gone, reading from it says so.
    socket.send(hello, []);
  }

  #hear(socket: UnixSocket): void {
    let host: Host;
    try {
      const message = receiveMessage(socket);
      if (!message) return;
      host = this.#hostFor(message);
      sendMessage(socket, Named.encode({ type: MessageType.ACK }));
    } catch (error) {
      this.#dismiss(socket, error as Error);
      for (const each of this.#hosts.values()) each.onRefusal(error as Error);
      return;
    }
    this.#forget(socket);
    host.welcome(socket);
  }

  #hostFor(message: Message): Host {
    if (message.type !== MessageType.INIT) throw unexpected(message);
    const { version, id, mode, secret } = Init.decode(message.bytes);
    const host = this.#hosts.get(id);
    ensure(version === VERSION, "the client does not speak memif 2.0", Error);
    ensure(host, `no interface has the id ${id}`, Error);
    ensure(mode === ETHERNET_MODE, "only the Ethernet mode is supported", Error);
    ensure(isSecret(secret, host.config.secret), "the secret is wrong", Error);
    ensure(!host.isTaken, `the interface with the id ${id} has a client`, Error);
    return host;
  }

  #forget(socket: UnixSocket): void {
    this.#strangers.delete(socket);
    this.events.remove(socket.fd);
  }

  #dismiss(socket: UnixSocket, cause: Error): void {
    this.#forget(socket);
    hangUp(socket, cause);
  }
}
