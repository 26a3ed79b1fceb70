import { closeSync } from "node:fs";
import { constants } from "node:os";
import { READABLE, type Watch, WRITABLE } from "../reactor.js";
import type { Channel } from "./channel.js";
import { Command, EMPTY_REPLY, HeaderFlag, invalid, type Message } from "./protocol.js";
import type { Session } from "./session.js";

const ERRNO: Readonly<Record<string, number | undefined>> = constants.errno;
const COMMAND_NAMES = new Map<number, string>(Object.entries(Command).map(([name, number]) => [number, name]));

/** Answers one client's messages in order. A client that does not read its replies is not read from. */
export class Connection implements Watch {
  readonly fd: number;
  readonly #channel: Channel;
  readonly #session: Session;
  readonly #warn: (message: string) => void;
  readonly #onEnd: () => void;

  constructor(channel: Channel, session: Session, warn: (message: string) => void, onEnd: () => void) {
    this.#channel = channel;
    this.#session = session;
    this.#warn = warn;
    this.#onEnd = onEnd;
    this.fd = channel.socket.fd;
  }

  get events(): number {
    return this.#channel.isBlocked ? WRITABLE : READABLE;
  }

  onReady(): void {
    const channel = this.#channel;
    try {
      if (channel.isBlocked) channel.flush();
      else channel.fill();
      while (!channel.isBlocked) {
        const message = channel.take();
        if (!message) break;
        this.#answer(message);
      }
    } catch (error) {
      this.#warn(`closing the connection: ${(error as Error).message}`);
      channel.isOpen = false;
    }
    if (!channel.isOpen) this.#onEnd();
  }

  close(): void {
    this.#session.close();
    this.#channel.close();
  }

  #answer(message: Message): void {
    const { id, command, flags, fds } = message;
    let reply = EMPTY_REPLY;
    let error = 0;
    try {
      if ((flags & HeaderFlag.typeMask) !== 0) throw invalid("it is not marked as a command");
      reply = this.#session.execute(message);
    } catch (failure) {
      const { code = "", message: reason } = failure as NodeJS.ErrnoException;
      error = ERRNO[code] ?? constants.errno.EIO;
      this.#warn(`refused ${COMMAND_NAMES.get(command) ?? `command ${command}`}: ${reason}`);
    }
    for (const fd of fds) closeSync(fd);
    if (flags & HeaderFlag.noReply) return;
    const header = { id, command, flags: HeaderFlag.reply | (error ? HeaderFlag.error : 0), error };
    this.#channel.send(header, reply.payload, reply.fds);
  }
}
