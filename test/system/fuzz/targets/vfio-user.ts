import assert from "node:assert/strict";
import { closeSync, mkdtempSync, readdirSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { WireMode } from "../../../../src/abi/records/worker.js";
import { PfMailbox } from "../../../../src/abi/registers.js";
import { Device } from "../../../../src/device/device.js";
import { Engine } from "../../../../src/engine/engine.js";
import { createEventfd, signalEventfd } from "../../../../src/linux/eventfd.js";
import { Reactor } from "../../../../src/linux/reactor.js";
import { createSealedFile } from "../../../../src/linux/shared-file.js";
import { libc } from "../../../../src/linux/system.js";
import { RamSpace } from "../../../../src/linux/vfio-user/ram/space.js";
import { VfioUserServer } from "../../../../src/linux/vfio-user/server.js";
import * as vfio from "../../../linux/client.js";

const { pack, BAR0, CONFIG, MSIX } = vfio;
const RAM_BYTES = 0x1_0000;
/** Too large to be mapped whole. */
const LARGE_RAM_BYTES = 2 ** 36;
const Attach = { ram: 1, eventfd: 2, largeRam: 4, unframed: 0x80 };
const STEP_HEADER_BYTES = 4;

/** An input is a list of steps: a command, what to attach, a 16-bit length and the payload. */
const step = (command: number, payload: Uint8Array, attach = 0) =>
  pack(command | (attach << 8) | (payload.length << 16), payload);
const write = (offset: number, value: number) => step(vfio.REGION_WRITE, pack(BigInt(offset), BAR0, 4, value));
const greeting = step(vfio.VERSION, vfio.versionRequest({ max_msg_fds: 8, max_data_xfer_size: 4096 }));
const mapRam = step(vfio.DMA_MAP, pack(32, 3, 0n, 0n, BigInt(RAM_BYTES)), Attach.ram);
const setState = (state: number) => step(vfio.FEATURE, pack(16, 0x2_0002, state, 0));

export const seeds: Uint8Array[] = [
  pack(
    greeting,
    step(vfio.GET_INFO, pack(16, 0, 0, 0)),
    step(vfio.GET_REGION_INFO, pack(64, 0, BAR0, 0, 0n, 0n)),
    step(vfio.GET_REGION_IO_FDS, pack(16, 0, 0, 0)),
    step(vfio.GET_IRQ_INFO, pack(16, 0, MSIX, 0)),
    step(vfio.REGION_READ, pack(0n, CONFIG, 256)),
    step(vfio.WRITE_MULTI, pack(2n, 0x58n, CONFIG, 2, 0x8000n, 0n, MSIX, 8, 1n)),
  ),
  pack(
    greeting,
    mapRam,
    step(vfio.SET_IRQS, pack(20, 0x24, MSIX, 0, 1), Attach.eventfd),
    step(vfio.SET_IRQS, pack(21, 0x22, MSIX, 0, 1, Buffer.of(1))),
    write(PfMailbox.ARQLEN, 0x8000_0010),
    write(PfMailbox.ATQLEN, 0x8000_0010),
    write(PfMailbox.ARQT, 15),
    write(PfMailbox.ATQT, 3),
    step(vfio.DMA_UNMAP, pack(24, 0, 0n, BigInt(RAM_BYTES))),
    step(vfio.RESET, pack()),
  ),
  pack(
    greeting,
    mapRam,
    step(vfio.FEATURE, pack(40, 0x2_0006, 4096n, 1, 0, 0n, BigInt(RAM_BYTES))),
    step(vfio.FEATURE, pack(64, 0x1_0008, 0n, BigInt(RAM_BYTES), 4096n)),
    setState(3),
    step(vfio.MIG_DATA_READ, pack(4104, 4096)),
    setState(4),
    step(vfio.MIG_DATA_WRITE, pack(8, 4, 0)),
    setState(2),
  ),
  pack(
    greeting,
    step(vfio.DMA_MAP, pack(32, 7, 0n, 0n, BigInt(LARGE_RAM_BYTES)), Attach.largeRam),
    step(vfio.REGION_WRITE, pack(4n, CONFIG, 2, Buffer.of(2, 0))),
    write(PfMailbox.ARQBAH, 9),
    write(PfMailbox.ARQLEN, 0x8000_0010),
    write(PfMailbox.ATQLEN, 0x8000_0010),
    step(vfio.REGION_WRITE, pack(BigInt(PfMailbox.ARQT), BAR0, 1, Buffer.of(15))),
    write(PfMailbox.ATQT, 3),
    step(vfio.REGION_WRITE, pack(4n, CONFIG, 2, Buffer.of(6, 0))),
    step(vfio.DMA_UNMAP, pack(24, 0, 0n, 1n << 48n)),
    mapRam,
    step(vfio.DMA_UNMAP, pack(24, 2, 0n, 0n)),
  ),
  pack(greeting, step(0, vfio.message(vfio.GET_INFO, pack(16, 0, 0, 0)), Attach.unframed | Attach.ram)),
];

let device: Device | undefined;

function firstDevice(): Device {
  // The process's first signal opens a descriptor for good, which must not count as a leak.
  const eventfd = createEventfd();
  signalEventfd(eventfd);
  closeSync(eventfd);
  return new Device(new Engine(), { workers: 0, wireMode: WireMode.DISCARD });
}

function play(client: vfio.Client, bytes: Buffer, files: Record<string, number>): void {
  for (let at = 0; at + STEP_HEADER_BYTES <= bytes.length; ) {
    const [command, attach] = bytes.subarray(at);
    const payload = bytes.subarray(at + STEP_HEADER_BYTES, at + STEP_HEADER_BYTES + bytes.readUInt16LE(at + 2));
    at += STEP_HEADER_BYTES + payload.length;
    const fds = Object.entries(files).flatMap(([name, fd]) => (attach & Attach[name] ? [fd] : []));
    if (attach & Attach.unframed) {
      client.send(payload, fds);
      return;
    }
    const answer = client.attempt(command, payload, fds);
    for (const fd of answer.fds) closeSync(fd);
    assert.notEqual(answer.error, "EIO", "a command ended in an error that nothing expected");
  }
}

/** Every framed command gets its reply; after any bytes the next client is served and no descriptor is left. */
export function fuzzVfioUser(bytes: Uint8Array): void {
  device ??= firstDevice();
  const card = device;
  const descriptors = readdirSync("/proc/self/fd").length;
  const folder = mkdtempSync(join(tmpdir(), "splitq-"));
  const path = join(folder, "nic.sock");
  const reactor = new Reactor();
  const pciFunction = card.addFunction(0, { pollsDoorbells: true });
  const space = new RamSpace(card.engine, { takesUnsealedFiles: false, windows: 1 });
  const server = new VfioUserServer(reactor, path, pciFunction, { warn() {}, ram: space });
  const files = {
    ram: createSealedFile("guest-ram", RAM_BYTES),
    eventfd: libc().eventfd(0, 0),
    largeRam: createSealedFile("guest-ram", LARGE_RAM_BYTES),
  };
  const visit = (action: (client: vfio.Client) => void) => {
    const client = new vfio.Client(path, () => reactor.turn(0) + card.poll());
    try {
      action(client);
    } finally {
      client.close();
    }
  };
  try {
    for (const ram of [files.ram, files.largeRam]) writeSync(ram, bytes.subarray(0, RAM_BYTES));
    visit((client) => play(client, Buffer.from(bytes), files));
    visit((client) => assert.equal(client.greet().read32(CONFIG, 0), 0x1452_8086));
  } finally {
    server.close();
    card.removeFunction(pciFunction);
    for (const fd of Object.values(files)) closeSync(fd);
    rmSync(folder, { recursive: true });
  }
  assert(readdirSync("/proc/self/fd").length <= descriptors, "a descriptor leaked");
}
