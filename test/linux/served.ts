import { closeSync, mkdtempSync, readdirSync, readFileSync, readSync, rmSync, writeFileSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, onTestFinished } from "vitest";
import { PfMailbox } from "../../src/abi/registers.js";
import { createSealedFile } from "../../src/linux/shared-file.js";
import { libc, O_NONBLOCK } from "../../src/linux/system.js";
import { COMMAND } from "../cli/run.js";
import { Process } from "../system/vm/rig/process.js";
import { BAR0, Client, pack } from "./client.js";

export const describeOnLinux = describe.runIf(process.platform === "linux" && process.arch === "x64");

export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "splitq-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function closedWithTest(fd: number): number {
  onTestFinished(() => closeSync(fd));
  return fd;
}

export const guestRam = (bytes = 1 << 20) => closedWithTest(createSealedFile("guest-ram", bytes));
export const eventfd = (flags = O_NONBLOCK) => closedWithTest(libc().eventfd(0, flags));

/** How often an eventfd has been signalled since the last look. */
export function signals(fd: number): number {
  const count = Buffer.alloc(8);
  try {
    readSync(fd, count);
  } catch (error) {
    if (error.code !== "EAGAIN") throw error;
  }
  return count.readUInt32LE();
}

async function startServer(options: string[]): Promise<Process> {
  const server = new Process([process.execPath, COMMAND, "serve", ...options]);
  onTestFinished(async () => void (await server.stop()));
  await server.expect(/vfio-user-pci/);
  return server;
}

/** A client that has agreed on a version, and is closed with the test. */
function connectTo(socket: string): Client {
  const client = new Client(socket);
  closedWithTest(client.socket.fd);
  return client.greet();
}

/** Starts `splitq serve` with this many VFs, for the length of the test. */
export async function serveVfs(count: number, options: string[] = []) {
  const folder = scratchFolder();
  const vfs = Array.from({ length: count }, (_, id) => ({ id, queues: 1, socket: join(folder, `${id}.sock`) }));
  writeFileSync(join(folder, "card.json"), JSON.stringify({ version: 1, vfs }));
  const server = await startServer(["--config", join(folder, "card.json"), ...options]);
  return { server, connect: (vf: number) => connectTo(vfs[vf].socket) };
}

/** Starts `splitq serve` with no TAP, for the length of the test. */
export async function serve(options: string[] = [], socket = join(scratchFolder(), "nic.sock")) {
  const server = await startServer(["--socket", socket, ...options]);
  const proc = `/proc/${server.child.pid}`;
  return {
    server,
    socket,
    connect: () => connectTo(socket),
    descriptors: () => readdirSync(`${proc}/fd`).length,
    sharedFiles: () => readFileSync(`${proc}/maps`, "utf8").match(/memfd:\S+/g) ?? [],
  };
}

const RING_LENGTH = 16;
const DESCRIPTOR_BYTES = 32;
const ENABLED = 0x8000_0000;
export const MAILBOX = { send: 0x0000, receive: 0x1000, request: 0x2000, reply: 0x3000, bytes: 0x4000 };

/** As much of a PF driver as it takes to ask for the virtchnl2 version, at `fileOffset` in a file and `iova` on the bus. */
export class MailboxDriver {
  private slot = 0;

  constructor(
    public client: Client,
    private readonly ram: number,
    private readonly iova = 0,
    private readonly fileOffset = 0,
  ) {
    for (const [ring, offset] of [
      ["ATQ", MAILBOX.send],
      ["ARQ", MAILBOX.receive],
    ] as const) {
      client.write32(BAR0, PfMailbox[`${ring}BAL`], (iova + offset) % 2 ** 32);
      client.write32(BAR0, PfMailbox[`${ring}BAH`], Math.floor(iova / 2 ** 32));
      client.write32(BAR0, PfMailbox[`${ring}LEN`], ENABLED + RING_LENGTH);
    }
  }

  /** Returns the version in the reply buffer, which is "0.0" if the device wrote none. */
  askVersion(): string {
    const descriptor = (flags, opcode, length, operation, buffer) =>
      pack(
        flags | (opcode << 16),
        length,
        operation,
        0,
        0n,
        Math.floor(this.iova / 2 ** 32),
        (this.iova + buffer) % 2 ** 32,
      );
    const store = (offset, bytes) => writeSync(this.ram, bytes, 0, bytes.length, this.fileOffset + offset);
    store(MAILBOX.request, pack(2, 0));
    store(MAILBOX.reply, pack(0, 0));
    store(MAILBOX.receive + this.slot * DESCRIPTOR_BYTES, descriptor(0x1400, 0, 4096, 0, MAILBOX.reply));
    store(MAILBOX.send + this.slot * DESCRIPTOR_BYTES, descriptor(0x1400, 0x801, 8, 1, MAILBOX.request));
    this.slot = (this.slot + 1) % RING_LENGTH;
    this.client.write32(BAR0, PfMailbox.ARQT, this.slot);
    this.client.write32(BAR0, PfMailbox.ATQT, this.slot);
    const reply = new Uint32Array(2);
    readSync(this.ram, reply, 0, reply.byteLength, this.fileOffset + MAILBOX.reply);
    return reply.join(".");
  }
}
