import { closeSync, fchmodSync, lstatSync, rmSync } from "node:fs";
import { constants } from "node:os";
import { addressOf, attempt, check, libc, O_CLOEXEC, O_NONBLOCK, SystemError } from "./system.js";

/** The most descriptors that one message may carry. */
export const MAX_MESSAGE_FDS = 16;

/** A `SEQPACKET` socket keeps its messages apart, and a path of its that starts with "@" is an abstract name. */
export const SocketType = { STREAM: 1, SEQPACKET: 5 } as const;

const { EAGAIN } = constants.errno;
const AF_UNIX = 1;
const SOL_SOCKET = 1;
const SO_PEERCRED = 17;
const SCM_RIGHTS = 1;
const MSG_CTRUNC = 0x8;
const MSG_NOSIGNAL = 0x4000;
const MSG_CMSG_CLOEXEC = 0x4000_0000;
const BACKLOG = 8;
const OWNER_ONLY = 0o600;
const MAX_PATH_BYTES = 107;
const FD_BYTES = 4;

const SOCKADDR = { path: 2, bytes: 110 } as const;
/** `struct msghdr`, followed by its one `struct iovec` and its one control message. */
const MSGHDR = { iov: 16, iovCount: 24, control: 32, controlBytes: 40, flags: 48 } as const;
const IOVEC = { base: 56, bytes: 64 } as const;
const CMSG = { start: 72, level: 80, type: 84, fds: 88, headerBytes: 16 } as const;

function isAbstract(path: string, type: number): boolean {
  return type === SocketType.SEQPACKET && path.startsWith("@");
}

export function socketName(path: string, type: number): Buffer {
  const bytes = Buffer.byteLength(path);
  if (bytes === 0 || bytes > MAX_PATH_BYTES || path.includes("\0")) {
    throw new SystemError("EINVAL", `a socket's path must have 1 to ${MAX_PATH_BYTES} bytes: "${path}"`);
  }
  const name = Buffer.alloc(SOCKADDR.bytes);
  name.writeUInt16LE(AF_UNIX);
  name.write(path, SOCKADDR.path);
  if (!isAbstract(path, type)) return name;
  // Padding would be part of an abstract name.
  name[SOCKADDR.path] = 0;
  return name.subarray(0, SOCKADDR.path + bytes);
}

function openSocket(type: number, prepare: (fd: number) => void): number {
  const fd = check(() => libc().socket(AF_UNIX, type | O_NONBLOCK | O_CLOEXEC, 0), "create a socket");
  try {
    prepare(fd);
    return fd;
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** A connected, non-blocking socket that can pass descriptors. */
export class UnixSocket {
  readonly #header = Buffer.alloc(CMSG.fds + MAX_MESSAGE_FDS * FD_BYTES);
  /** The header has only its address, which would not keep it from being collected. */
  #data: Uint8Array | undefined;

  constructor(readonly fd: number) {
    const start = addressOf(this.#header);
    this.#setWord(MSGHDR.iov, start + IOVEC.base);
    this.#setWord(MSGHDR.iovCount, 1);
    this.#setWord(MSGHDR.control, start + CMSG.start);
  }

  static connect(path: string, type: number = SocketType.STREAM): UnixSocket {
    const name = socketName(path, type);
    const connect = (fd: number): number => check(() => libc().connect(fd, name, name.length), `connect to ${path}`);
    return new UnixSocket(openSocket(type, connect));
  }

  /** The process at the other end, or 0 if it is in another PID namespace. */
  get peerPid(): number {
    const pid = new Int32Array(1);
    check(
      () => libc().getsockopt(this.fd, SOL_SOCKET, SO_PEERCRED, pid, Int32Array.of(pid.byteLength)),
      "name the client",
    );
    return pid[0] as number;
  }

  /**
   * Reads what has arrived and appends its descriptors to `fds`, which the caller must close even after an error.
   * Returns the byte count, 0 if nothing waits, or null at the end of the stream.
   */
  receive(into: Uint8Array, fds: number[]): number | null {
    const header = this.#header;
    this.#describe(into, header.length - CMSG.start);
    const bytes = attempt(() => libc().recvmsg(this.fd, header, MSG_CMSG_CLOEXEC), EAGAIN);
    if (bytes < 0) return bytes === -EAGAIN ? 0 : null;
    if (header.readUInt32LE(MSGHDR.controlBytes) !== 0) {
      const end = CMSG.start + header.readUInt32LE(CMSG.start);
      for (let at = CMSG.fds; at < end; at += FD_BYTES) fds.push(header.readInt32LE(at));
    }
    if (header.readUInt32LE(MSGHDR.flags) & MSG_CTRUNC) {
      throw new SystemError("EMFILE", `a message came with over ${MAX_MESSAGE_FDS} descriptors, or too many are open`);
    }
    // An empty message looks like the end, but may have brought descriptors.
    return bytes === 0 ? null : bytes;
  }

  /** Returns how many bytes were taken (the descriptors go with the first), or null if the peer has gone. */
  send(bytes: Uint8Array, fds: readonly number[]): number | null {
    const header = this.#header;
    const controlBytes = fds.length === 0 ? 0 : CMSG.headerBytes + fds.length * FD_BYTES;
    this.#describe(bytes, controlBytes);
    if (controlBytes !== 0) {
      this.#setWord(CMSG.start, controlBytes);
      header.writeInt32LE(SOL_SOCKET, CMSG.level);
      header.writeInt32LE(SCM_RIGHTS, CMSG.type);
      for (const [index, fd] of fds.entries()) header.writeInt32LE(fd, CMSG.fds + index * FD_BYTES);
    }
    const sent = attempt(() => libc().sendmsg(this.fd, header, MSG_NOSIGNAL), EAGAIN);
    if (sent >= 0) return sent;
    return sent === -EAGAIN ? 0 : null;
  }

  close(): void {
    closeSync(this.fd);
  }

  #describe(data: Uint8Array, controlBytes: number): void {
    this.#data = data;
    this.#setWord(IOVEC.base, addressOf(this.#data));
    this.#setWord(IOVEC.bytes, data.length);
    this.#setWord(MSGHDR.controlBytes, controlBytes);
  }

  #setWord(offset: number, value: number): void {
    this.#header.writeBigUInt64LE(BigInt(value), offset);
  }
}

/** Removes a socket that nothing listens on, and refuses to touch anything else. */
function removeStale(path: string, type: number): void {
  const existing = lstatSync(path, { throwIfNoEntry: false });
  if (!existing) return;
  if (!existing.isSocket()) throw new SystemError("EEXIST", `${path} exists and is not a socket`);
  try {
    UnixSocket.connect(path, type).close();
  } catch (error) {
    if ((error as SystemError).code !== "ECONNREFUSED") throw error;
    rmSync(path);
    return;
  }
  throw new SystemError("EADDRINUSE", `another server is listening on ${path}`);
}

/** A listening socket. Only its owner can connect to its file, but an abstract name is open to the whole network namespace. */
export class UnixListener {
  readonly fd: number;
  readonly #file: string | undefined;

  constructor(path: string, type: number = SocketType.STREAM) {
    const name = socketName(path, type);
    this.#file = isAbstract(path, type) ? undefined : path;
    if (this.#file !== undefined) removeStale(path, type);
    this.fd = openSocket(type, (fd) => {
      // The file takes the socket's mode when it is bound, so it is never open to others.
      fchmodSync(fd, OWNER_ONLY);
      check(() => libc().bind(fd, name, name.length), `create the socket ${path}`);
      check(() => libc().listen(fd, BACKLOG), `listen on ${path}`);
    });
  }

  accept(): UnixSocket | undefined {
    const fd = libc().accept4(this.fd, null, null, O_NONBLOCK | O_CLOEXEC);
    return fd < 0 ? undefined : new UnixSocket(fd);
  }

  close(): void {
    if (this.#file !== undefined) rmSync(this.#file, { force: true });
    closeSync(this.fd);
  }
}
