import { MemifAttention, MemifWaking } from "../../abi/records/links/memif.js";
import { Drop } from "../../abi/records/outcomes.js";
import { codeOf, messageOf } from "../../engine/errors.js";
import { delay, realMillis } from "../../engine/timers.js";
import { type CardLink, RETRY_MILLIS } from "../../wires/backend.js";
import { EventBackend } from "../event-backend.js";
import { signalEventfd } from "../eventfd.js";
import { SocketType, socketName, UnixSocket } from "../unix-socket.js";
import { ClientSession } from "./client.js";
import { type Host, Listener } from "./listener.js";
import { PeerLeft, receiveMessage } from "./messages.js";
import type { MemifConfig } from "./options.js";
import { Rings } from "./rings.js";
import { ServerSession } from "./server.js";
import type { Session } from "./session.js";

const RECONNECT_MILLIS = 100;
/** DPDK reads a ring's interrupt flag with no fence, so it may miss that we have just gone to sleep. */
const MISSED_INTERRUPT_MILLIS = 100;
/** At a connection's end, how long the frames in its rings get to be taken. */
const LINGER_MILLIS = 200;
const INTERRUPTS = MemifAttention.BLOCKED - 1;

/** Joins a link to a memif peer. The workers use the peer's rings themselves, unless something must see each frame. */
export class MemifBackend extends EventBackend implements Host {
  readonly config: MemifConfig;
  readonly #listener: Listener | undefined;
  #session: Session | undefined;
  #rings: Rings | undefined;
  #whyDown: string;
  /** The session has ended, and its last frames are being taken. */
  #isEnding = false;
  #retryAt = 0;
  #isSwitching = false;

  constructor(config: MemifConfig) {
    super(`the memif wire on ${config.socket}`);
    this.config = config;
    this.#whyDown = config.role === "client" ? "it is not plugged into a NIC" : "no client has connected";
    try {
      socketName(config.socket, SocketType.SEQPACKET);
      this.#listener = config.role === "server" ? Listener.join(this) : undefined;
    } catch (error) {
      this.events.close();
      throw error;
    }
    const strangers = this.#listener?.events;
    if (strangers) this.events.add(strangers.fd, () => strangers.dispatch());
  }

  override get whyDown(): string | undefined {
    return this.#rings ? undefined : this.#whyDown;
  }

  override get retryMillis(): number {
    const { link } = this;
    if (this.config.polling && this.#rings && !(link?.usesWakers && link.end.record.peer)) return 0;
    return super.retryMillis;
  }

  get isTaken(): boolean {
    return this.#session?.isAgreed ?? false;
  }

  /** A client that never finishes its handshake must not keep the next one out. */
  welcome(socket: UnixSocket): void {
    this.#drop(new Error("another client has taken this id"));
    this.#begin(new ServerSession(socket, this.config));
  }

  onRefusal(cause: Error): void {
    if (!(cause instanceof PeerLeft)) this.#whyDown = `a client was refused: ${cause.message}`;
  }

  send(link: CardLink): number {
    const rings = this.#rings;
    if (!rings) return link.end.dropOutgoing(Drop.LINK_DOWN);
    const sent = link.end.record.peer === 0 ? rings.carryOut() : 0;
    this.isPushedBack = false;
    if (rings.attention !== 0) this.#attend(link, rings);
    return sent;
  }

  protected receiveFrames(link: CardLink): number {
    const rings = this.#rings;
    if (!rings || link.end.record.peer !== 0) return 0;
    if (link.end.mayBypassRings) this.#bypassRings(link, rings);
    if (link.end.record.peer !== 0) return 1;
    rings.record.waking = this.config.polling ? MemifWaking.NEVER : MemifWaking.WHEN_IDLE;
    return rings.carryIn();
  }

  protected onPlug(link: CardLink): void {
    const session = this.#session;
    const wasStarted = this.#rings !== undefined;
    this.#rings?.close();
    this.#rings = undefined;
    link.setLink(false);
    if (session?.isAgreed) this.#start(link, session, !wasStarted);
    else if (!session && !this.#listener) this.#connect();
  }

  protected async release(): Promise<void> {
    const deadline = realMillis() + LINGER_MILLIS;
    while (!this.#isEnding && this.#rings?.untaken && realMillis() < deadline) await delay(RETRY_MILLIS);
    this.#drop(new Error("the wire was closed"));
    if (this.#listener) this.events.remove(this.#listener.events.fd);
    this.#listener?.leave(this);
    this.events.close();
  }

  #connect(): void {
    const { socket: path } = this.config;
    try {
      this.#begin(new ClientSession(UnixSocket.connect(path, SocketType.SEQPACKET), this.config));
    } catch (error) {
      const isAbsent = codeOf(error) === "ENOENT" || codeOf(error) === "ECONNREFUSED";
      const advice = path.startsWith("@") ? "" : " (DPDK makes a socket file only with socket-abstract=no)";
      this.#whyDown = isAbsent ? `nothing listens on ${path}: start a memif server there${advice}` : messageOf(error);
      this.events.setTimer(RECONNECT_MILLIS, () => this.#connect());
    }
  }

  #begin(session: Session): void {
    this.#session = session;
    this.events.add(session.socket.fd, () => this.#hear(session));
  }

  #hear(session: Session): void {
    try {
      const message = receiveMessage(session.socket);
      if (!message) return;
      session.handle(message);
    } catch (error) {
      this.#end(error as Error);
      return;
    }
    const link = this.link as CardLink;
    if (session.isAgreed) link.device.whenQuiet(() => this.#start(link, session, true));
  }

  /** While the workers are quiet. By then the session may have ended, or the wire passed to another card. */
  #start(link: CardLink, session: Session, isNew: boolean): void {
    if (session !== this.#session || link !== this.link) return;
    try {
      this.#rings = new Rings(link, session, isNew);
      if (isNew) {
        for (const { eventfd } of session.rx) this.events.addEdge(eventfd);
        session.confirm();
        this.#wakeOften();
      }
    } catch (error) {
      this.#drop(error as Error);
      return;
    }
    link.setLink(true);
    link.wake();
  }

  #wakeOften(): void {
    this.events.setTimer(MISSED_INTERRUPT_MILLIS, () => this.#rings && this.#wakeOften());
  }

  #bypassRings(link: CardLink, rings: Rings): void {
    if (this.#isSwitching) return;
    this.#isSwitching = true;
    link.device.whenQuiet(() => {
      this.#isSwitching = false;
      if (rings !== this.#rings || !link.end.mayBypassRings) return;
      const waking = link.usesWakers ? MemifWaking.BEFORE_SLEEP : MemifWaking.WHEN_IDLE;
      rings.record.waking = this.config.polling ? MemifWaking.NEVER : waking;
      link.end.usePeer(rings.record.address);
    });
  }

  #attend(link: CardLink, rings: Rings): void {
    const { attention } = rings;
    if (attention & INTERRUPTS) {
      rings.clearAttention(attention & INTERRUPTS);
      this.#session?.tx.forEach(({ eventfd }, index) => {
        if (attention & (1 << index)) signalEventfd(eventfd);
      });
    }
    if (attention & MemifAttention.BROKEN) {
      this.#drop(new Error("a ring has an impossible counter, or offers a buffer outside its region"));
    } else if (attention & MemifAttention.BLOCKED) {
      this.isPushedBack = true;
      if (realMillis() < this.#retryAt) return;
      this.#retryAt = realMillis() + RETRY_MILLIS;
      rings.clearAttention(MemifAttention.BLOCKED);
      link.end.wakeWorkers();
    }
  }

  /** What the peer sent before it left still arrives: the link goes down behind it. */
  #end(cause: Error, deadline = realMillis() + LINGER_MILLIS): void {
    const isPending = this.#rings && (this.#rings.unread > 0 || !this.link?.end.ingress.isEmpty);
    if (!isPending || realMillis() >= deadline) {
      this.#drop(cause);
      return;
    }
    this.#isEnding = true;
    this.events.remove((this.#session as Session).socket.fd);
    this.events.setTimer(RETRY_MILLIS, () => this.#isEnding && this.#end(cause, deadline));
  }

  #drop(cause: Error): void {
    const [session, rings, link] = [this.#session, this.#rings, this.link];
    if (!session) return;
    [this.#session, this.#rings, this.#isEnding, this.isPushedBack] = [undefined, undefined, false, false];
    this.#whyDown = `the connection ended: ${cause.message}`;
    link?.device.whenQuiet(() => {
      if (!rings) return;
      link.end.countDrops(Drop.LINK_DOWN, rings.unread + rings.untaken);
      if (link.isRunning) link.setLink(false);
      rings.close();
    });
    for (const fd of [session.socket.fd, ...session.rx.map(({ eventfd }) => eventfd)]) this.events.remove(fd);
    session.close(cause);
    if (session.isClient) this.events.setTimer(RECONNECT_MILLIS, () => this.#connect());
  }
}
