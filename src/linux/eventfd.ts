/** Signals another process's eventfd. That process could make a write to it wait for ever, by filling it and clearing O_NONBLOCK. */
import { readlinkSync } from "node:fs";
import { isReady, WRITABLE } from "./reactor.js";
import { addressOf, check, libc, O_CLOEXEC, O_NONBLOCK } from "./system.js";

const SYS_IO = { SETUP: 206, GET_EVENTS: 208, SUBMIT: 209 } as const;
/** `struct iocb`, and behind it the list of one that `io_submit` takes. */
const IOCB = { opcode: 16, fd: 20, events: 24, flags: 56, eventfd: 60, list: 64, bytes: 72 } as const;
const IOCB_CMD_POLL = 5;
const IOCB_FLAG_RESFD = 1;
const IO_EVENT_BYTES = 32;
/** Requests that are collected at once. */
const DEPTH = 32;

export function createEventfd(): number {
  return check(() => libc().eventfd(0, O_CLOEXEC | O_NONBLOCK), "create an eventfd");
}

export function isEventfd(fd: number): boolean {
  return readlinkSync(`/proc/self/fd/${fd}`) === "anon_inode:[eventfd]";
}

/** When an AIO request completes, Linux itself signals an eventfd, and never waits. This request completes at once. */
class Signaller {
  readonly #request = Buffer.alloc(IOCB.bytes);
  readonly #results = Buffer.alloc(DEPTH * IO_EVENT_BYTES);
  readonly #list = addressOf(this.#request) + IOCB.list;
  /** 0 where Linux has no AIO, or forbids it. */
  readonly #context: number;
  #submitted = 0;

  constructor() {
    const context = new BigUint64Array(1);
    const request = this.#request;
    libc().syscall(SYS_IO.SETUP, DEPTH, addressOf(context), 0, 0, 0);
    this.#context = Number(context[0]);
    request.writeUInt16LE(IOCB_CMD_POLL, IOCB.opcode);
    request.writeInt32LE(createEventfd(), IOCB.fd);
    request.writeUInt32LE(WRITABLE, IOCB.events);
    request.writeUInt32LE(IOCB_FLAG_RESFD, IOCB.flags);
    request.writeBigUInt64LE(BigInt(addressOf(request)), IOCB.list);
  }

  signal(fd: number): void {
    this.#request.writeInt32LE(fd, IOCB.eventfd);
    if (this.#context === 0 || libc().syscall(SYS_IO.SUBMIT, this.#context, 1, this.#list, 0, 0) !== 1) {
      if (isReady(fd, WRITABLE)) libc().eventfd_write(fd, 1);
    } else if (++this.#submitted === DEPTH) {
      libc().syscall(SYS_IO.GET_EVENTS, this.#context, 0, DEPTH, addressOf(this.#results), 0);
      this.#submitted = 0;
    }
  }
}

let signaller: Signaller | undefined;

export function signalEventfd(fd: number): void {
  signaller ??= new Signaller();
  signaller.signal(fd);
}
