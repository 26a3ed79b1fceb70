// Between a link's frame rings and the mapped rings of an AF_PACKET socket: Linux's Documentation/networking/packet_mmap.rst.
import { Drop, Limit, PacketOffload, PacketRxStatus, PacketTxStatus, VirtioNet } from "../generated/constants";
import { FrameEntry } from "../generated/FrameEntry";
import { PacketSlot } from "../generated/PacketSlot";
import { PacketSocket } from "../generated/PacketSocket";
import { copy } from "../packet/copy";
import { Ethernet, EtherType, storeBig16 } from "../packet/headers";
import { FrameRing } from "../ring/frame-ring";
import { addDrops, fitsInterface } from "./frames";
import { clearEntry } from "./rings";

function rxSlot(socket: PacketSocket): PacketSlot {
  return changetype<PacketSlot>(socket.rxSlots + (socket.received & (socket.rxCount - 1)) * socket.slotBytes);
}

function txSlotAt(socket: PacketSocket, position: u32): PacketSlot {
  return changetype<PacketSlot>(socket.txSlots + (position & (socket.txCount - 1)) * socket.slotBytes);
}

function tagBytesOf(slot: PacketSlot): u32 {
  return slot.status & PacketRxStatus.VLAN_VALID ? Ethernet.TAG_BYTES : 0;
}

function releaseRxSlot(socket: PacketSocket): void {
  atomic.store<u32>(rxSlot(socket).statusAddress, PacketRxStatus.KERNEL);
  socket.received++;
}

/** Linux keeps a frame's outer tag beside it. The frame lies a tag's length into the entry, and its addresses move up. */
function restoreTag(entry: FrameEntry, slot: PacketSlot): void {
  const data = FrameRing.bytesOf(entry);
  store<u64>(data, load<u64>(data, Ethernet.TAG_BYTES));
  store<u32>(data, load<u32>(data, Ethernet.TAG_BYTES + sizeof<u64>()), sizeof<u64>());
  storeBig16(data + Ethernet.TYPE, slot.status & PacketRxStatus.TPID_VALID ? slot.tpid : EtherType.VLAN);
  storeBig16(data + Ethernet.TYPE + sizeof<u16>(), slot.tci);
  if (entry.offloadFlags & VirtioNet.NEEDS_CSUM) entry.checksumStart += Ethernet.TAG_BYTES;
}

/** `request` is Linux's offload header, which may lie within the entry's own. */
function commitFrame(ring: FrameRing, entry: FrameEntry, slot: PacketSlot, request: usize): void {
  const front = load<u64>(request);
  const back = load<u16>(request, sizeof<u64>());
  inline.always(clearEntry(entry));
  store<u64>(entry.offloadFlagsAddress, front);
  store<u16>(entry.offloadFlagsAddress, back, sizeof<u64>());
  if (tagBytesOf(slot) > 0) restoreTag(entry, slot);
  ring.commit(slot.length + tagBytesOf(slot));
}

/** Returns how many slots it took. It stops at a frame that has to be read from the socket, and sets `longTarget`. */
export function receivePackets(socket: PacketSocket, ring: FrameRing): u32 {
  let count: u32 = 0;
  for (; count < Limit.BURST; count++) {
    const slot = rxSlot(socket);
    const status = atomic.load<u32>(slot.statusAddress);
    if (!(status & PacketRxStatus.USER)) break;
    const entry = ring.reserve(min(slot.length + tagBytesOf(slot), Limit.SUPER_FRAME));
    if (!entry.exists) break;
    const target = FrameRing.bytesOf(entry) + tagBytesOf(slot);
    if (status & PacketRxStatus.COPY) {
      socket.longTarget = target - PacketOffload.BYTES;
      socket.longBytes = PacketOffload.BYTES + min(slot.length, Limit.SUPER_FRAME - tagBytesOf(slot));
      break;
    }
    if (slot.captured === slot.length) {
      copy(target, slot.address + slot.mac, slot.length);
      commitFrame(ring, entry, slot, slot.address + slot.mac - PacketOffload.BYTES);
    } else {
      // The socket's own queue was full too.
      addDrops(socket.drops, Drop.NO_BUFFER, 1);
    }
    releaseRxSlot(socket);
  }
  ring.publish();
  return count;
}

/** After the read that `longTarget` asked for, which gave this many bytes. */
export function finishLongPacket(socket: PacketSocket, ring: FrameRing, bytes: u32): void {
  const slot = rxSlot(socket);
  if (bytes === PacketOffload.BYTES + slot.length)
    commitFrame(ring, ring.entryAt(ring.written), slot, socket.longTarget);
  else addDrops(socket.drops, Drop.OVERSIZE, 1);
  socket.longTarget = 0;
  releaseRxSlot(socket);
  ring.publish();
}

/** Fills Tx slots, and returns how many frames left the ring. */
export function sendPackets(socket: PacketSocket, ring: FrameRing): u32 {
  let count: u32 = 0;
  for (let entry = ring.peek(); entry.exists; entry = ring.peek()) {
    const slot = txSlotAt(socket, socket.filled);
    if (atomic.load<u32>(slot.statusAddress) !== PacketTxStatus.AVAILABLE) break;
    const length = entry.length;
    if (fitsInterface(FrameRing.bytesOf(entry), length, socket.maxFrame)) {
      const request = slot.address + PacketSlot.BYTES;
      // All of it counts as header, so Linux copies it. Pages that it borrowed would be copied later, at more cost.
      store<u16>(request, <u16>length, PacketOffload.HEADER_LENGTH);
      copy(request + PacketOffload.BYTES, FrameRing.bytesOf(entry), length);
      slot.length = PacketOffload.BYTES + length;
      slot.status = PacketTxStatus.SEND_REQUEST;
      socket.filled++;
    } else {
      addDrops(socket.drops, Drop.OVERSIZE, 1);
    }
    ring.skip();
    count++;
  }
  ring.release();
  return count;
}

/** How many filled slots Linux has yet to take. */
export function countUnsentPackets(socket: PacketSocket): u32 {
  while (socket.taken !== socket.filled && txSlotAt(socket, socket.taken).status !== PacketTxStatus.SEND_REQUEST) {
    socket.taken++;
  }
  return socket.filled - socket.taken;
}

/** Linux tries a refused frame for ever, but passes over an empty one. */
export function dropUnsentPacket(socket: PacketSocket): void {
  const slot = txSlotAt(socket, socket.taken);
  if (slot.length > 0) addDrops(socket.drops, Drop.WIRE_REFUSED, 1);
  slot.length = 0;
}

/** How many received frames wait in their slots. */
export function countWaitingPackets(socket: PacketSocket): u32 {
  let count: u32 = 0;
  for (let index: u32 = 0; index < socket.rxCount; index++) {
    count += changetype<PacketSlot>(socket.rxSlots + index * socket.slotBytes).status & PacketRxStatus.USER;
  }
  return count;
}
