// Receive side scaling: a hash of each frame's addresses and ports chooses its queue from a table.
import { HashField, Limit, Ptype, RxStatus, Transport, VportFeature } from "../../generated/constants";
import { Vport } from "../../generated/Vport";
import { Frame } from "../../packet/frame";
import { Ipv4, Ipv6, Ports } from "../../packet/headers";
import { Toeplitz, toeplitz } from "../../packet/toeplitz";
import { wordAt } from "../../ring/tables";
import { Worker } from "../worker";

class Rss {
  @inline static ofIpv6(tables: usize, address: usize, at: u32): u32 {
    const front = Toeplitz.ofWord(tables, address, at) ^ Toeplitz.ofWord(tables, address + 4, at + 4);
    return front ^ Toeplitz.ofWord(tables, address + 8, at + 8) ^ Toeplitz.ofWord(tables, address + 12, at + 12);
  }

  @inline static endsRun(frame: Frame, family: u32): bool {
    return frame.ptype - (family + Transport.TCP) > Transport.SCTP - Transport.TCP;
  }

  @inline static apply(vport: Vport, frame: Frame, hash: u32): void {
    frame.status |= RxStatus.RSS_VALID;
    frame.hash = hash;
    frame.queue = wordAt<usize>(vport.rssQueues, hash % Limit.RSS_TABLE);
  }

  @inline static skip(vport: Vport, frame: Frame): void {
    frame.status &= ~RxStatus.RSS_VALID;
    frame.hash = 0;
    frame.queue = vport.defaultQueue;
  }
}

// These two take frames of one family while they have ports. The hash is linear, so the addresses' share stands by itself,
// and only an address that differs from the last frame's is hashed: packets come in trains, mostly to or from one host.
// Addresses of all zeros have a share of zero.

function spreadIpv4(vport: Vport, first: Frame, end: Frame): Frame {
  const tables = vport.hashTables;
  let pair: u64 = 0;
  let share: u32 = 0;
  let frame = first;
  for (; frame !== end; frame = frame.next) {
    if (Rss.endsRun(frame, Ptype.IPV4)) break;
    const data = frame.data;
    const addresses = load<u64>(data + frame.network, Ipv4.SOURCE);
    const change = addresses ^ pair;
    pair = addresses;
    if (change !== 0) {
      if (<u32>change !== 0) share ^= Toeplitz.ofValue(tables, <u32>change, 0);
      if (change >> 32 !== 0) share ^= Toeplitz.ofValue(tables, <u32>(change >> 32), Ipv4.ADDRESS_BYTES);
    }
    Rss.apply(vport, frame, share ^ Toeplitz.ofWord(tables, data + frame.transport, 2 * Ipv4.ADDRESS_BYTES));
  }
  return frame;
}

function spreadIpv6(vport: Vport, first: Frame, end: Frame): Frame {
  const tables = vport.hashTables;
  let source = i32x4.splat(0);
  let destination = source;
  let sourceShare: u32 = 0;
  let destinationShare: u32 = 0;
  let frame = first;
  for (; frame !== end; frame = frame.next) {
    if (Rss.endsRun(frame, Ptype.IPV6)) break;
    const ip = frame.ip;
    if (v128.any_true(v128.xor(source, v128.load(ip, Ipv6.SOURCE)))) {
      source = v128.load(ip, Ipv6.SOURCE);
      sourceShare = Rss.ofIpv6(tables, ip + Ipv6.SOURCE, 0);
    }
    if (v128.any_true(v128.xor(destination, v128.load(ip, Ipv6.DESTINATION)))) {
      destination = v128.load(ip, Ipv6.DESTINATION);
      destinationShare = Rss.ofIpv6(tables, ip + Ipv6.DESTINATION, Ipv6.ADDRESS_BYTES);
    }
    const ports = Toeplitz.ofWord(tables, frame.l4, 2 * Ipv6.ADDRESS_BYTES);
    Rss.apply(vport, frame, sourceShare ^ destinationShare ^ ports);
  }
  return frame;
}

function spreadPortless(vport: Vport, frame: Frame): void {
  if (frame.isIp) Rss.apply(vport, frame, toeplitz(vport.hashTables, frame.addresses, 2 * frame.addressBytes));
  else Rss.skip(vport, frame);
}

/** Appends one of a pair of fields. A symmetric hash takes the XOR of the pair in place of each. */
function appendField(target: usize, pair: usize, bytes: u32, isSecond: bool, isSymmetric: bool): usize {
  for (let at: u32 = 0; at < bytes; at += 2) {
    const first = load<u16>(pair + at);
    const second = load<u16>(pair + bytes + at);
    store<u16>(target + at, isSymmetric ? first ^ second : isSecond ? second : first);
  }
  return target + bytes;
}

function spreadByFields(worker: Worker, vport: Vport, frame: Frame): void {
  const fields = <u32>load<u8>(vport.hashFields + frame.ptype);
  if (fields === 0) {
    Rss.skip(vport, frame);
    return;
  }
  const symmetric = vport.symmetricHash;
  const portBytes = Ports.BYTES / 2;
  let end = worker.hashInput;
  if (fields & HashField.SOURCE) end = appendField(end, frame.addresses, frame.addressBytes, false, symmetric);
  if (fields & HashField.DESTINATION) end = appendField(end, frame.addresses, frame.addressBytes, true, symmetric);
  if (fields & HashField.SOURCE_PORT) end = appendField(end, frame.l4, portBytes, false, symmetric);
  if (fields & HashField.DESTINATION_PORT) end = appendField(end, frame.l4, portBytes, true, symmetric);
  // Zeros add nothing to the hash, so a lone port is filled up to a word.
  if (end & portBytes) store<u16>(end, 0);
  Rss.apply(vport, frame, toeplitz(vport.hashTables, worker.hashInput, end - worker.hashInput));
}

/** Sets the hash of each parsed frame, and the queue that the table gives. */
export function spread(worker: Worker, vport: Vport, first: Frame, end: Frame): void {
  const isCustom = (vport.features & VportFeature.CUSTOM_HASH) !== 0;
  for (let frame = first; frame !== end; ) {
    if (!isCustom && frame.hasPorts) {
      frame = frame.isIpv6 ? spreadIpv6(vport, frame, end) : spreadIpv4(vport, frame, end);
      continue;
    }
    if (isCustom) spreadByFields(worker, vport, frame);
    else spreadPortless(vport, frame);
    frame = frame.next;
  }
}
