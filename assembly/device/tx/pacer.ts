// Earliest-departure-time pacing. A packet's descriptors are copied out, so its ring slots are free while it waits.
import { PacedCell } from "../../generated/PacedCell";
import { PacedPacket } from "../../generated/PacedPacket";
import { Pacer } from "../../generated/Pacer";
import { TxJob } from "../../generated/TxJob";
import { descriptorOf } from "./job";

function packetAt(pacer: Pacer, index: u32): PacedPacket {
  return changetype<PacedPacket>(pacer.heap + index * PacedPacket.BYTES);
}

function cellAt(pacer: Pacer, index: u32): PacedCell {
  return changetype<PacedCell>(pacer.cells + index * PacedCell.BYTES);
}

export function earliest(pacer: Pacer): PacedPacket {
  return packetAt(pacer, 0);
}

function goesFirst(a: PacedPacket, b: PacedPacket): bool {
  return a.due < b.due || (a.due === b.due && a.order < b.order);
}

function swap(a: PacedPacket, b: PacedPacket): void {
  for (let at: u32 = 0; at < PacedPacket.BYTES; at += sizeof<u64>()) {
    const word = load<u64>(a.address + at);
    store<u64>(a.address + at, load<u64>(b.address + at));
    store<u64>(b.address + at, word);
  }
}

function takeCell(pacer: Pacer): u32 {
  pacer.cellsUsed++;
  if (pacer.freeCell === 0) return pacer.freshCell++;
  const index = pacer.freeCell - 1;
  pacer.freeCell = cellAt(pacer, index).next;
  return index;
}

/** Takes the packet that lies just behind the heap into it. */
function rise(pacer: Pacer): void {
  let index = pacer.count++;
  while (index > 0 && goesFirst(packetAt(pacer, index), packetAt(pacer, (index - 1) >> 1))) {
    swap(packetAt(pacer, index), packetAt(pacer, (index - 1) >> 1));
    index = (index - 1) >> 1;
  }
}

/** Holds the job's descriptors until `due`. False if there is no room. */
export function admit(pacer: Pacer, job: TxJob, due: f64): bool {
  if (pacer.cellsUsed + job.descriptorCount > pacer.capacity) return false;
  const packet = packetAt(pacer, pacer.count);
  packet.due = due;
  packet.order = pacer.admitted++;
  packet.count = job.descriptorCount;
  for (let left = job.descriptorCount; left > 0; left--) {
    const cell = takeCell(pacer);
    v128.store(cellAt(pacer, cell).descriptor, v128.load(descriptorOf(job, left - 1)));
    cellAt(pacer, cell).next = packet.first;
    packet.first = cell;
  }
  rise(pacer);
  return true;
}

export function loadEarliest(pacer: Pacer, job: TxJob): void {
  job.descriptorCount = earliest(pacer).count;
  let cell = earliest(pacer).first;
  for (let index: u32 = 0; index < job.descriptorCount; index++) {
    v128.store(descriptorOf(job, index), v128.load(cellAt(pacer, cell).descriptor));
    cell = cellAt(pacer, cell).next;
  }
}

function freeCells(pacer: Pacer, packet: PacedPacket): void {
  let cell = packet.first;
  for (let left = packet.count; left > 0; left--) {
    const next = cellAt(pacer, cell).next;
    cellAt(pacer, cell).next = pacer.freeCell;
    pacer.freeCell = cell + 1;
    pacer.cellsUsed--;
    cell = next;
  }
}

/** Of the `count` packets that were set aside, the first `sent` are done with, and the others wait again. */
export function settleAside(pacer: Pacer, count: u32, sent: u32): void {
  for (let left = count - sent; left > 0; left--) rise(pacer);
  for (let index: u32 = 0; index < sent; index++) freeCells(pacer, packetAt(pacer, pacer.count + index));
}

/** Moves the earliest packet out of the heap. As in heapsort, such packets gather behind it, the latest nearest. */
export function setAside(pacer: Pacer): void {
  swap(earliest(pacer), packetAt(pacer, --pacer.count));
  let index: u32 = 0;
  for (let child: u32 = 1; child < pacer.count; child = 2 * index + 1) {
    if (child + 1 < pacer.count && goesFirst(packetAt(pacer, child + 1), packetAt(pacer, child))) child++;
    if (!goesFirst(packetAt(pacer, child), packetAt(pacer, index))) return;
    swap(packetAt(pacer, child), packetAt(pacer, index));
    index = child;
  }
}
