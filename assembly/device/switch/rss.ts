// Receive side scaling: a hash of each frame's addresses and ports chooses its queue from a table.
import { HashField, Limit, Ptype, RxStatus, Transport, VportFeature } from "../../generated/constants";
import { Vport } from "../../generated/Vport";
import { Frame } from "../../packet/frame";
import { Ipv4, Ipv6, Ports } from "../../packet/headers";
import { Toeplitz, toeplitz, WORD_TABLES } from "../../packet/toeplitz";
import { wordAt } from "../../ring/tables";
import { Worker } from "../worker";

const IPV4_WORDS: u32 = (2 * Ipv4.ADDRESS_BYTES) / sizeof<u32>();
const IPV6_WORDS: u32 = (2 * Ipv6.ADDRESS_BYTES) / sizeof<u32>();

class Rss {
  @inline static ofIpv6(tables: usize, address: usize): u32 {
    const front = Toeplitz.ofWordAt(tables, address, 0) ^ Toeplitz.ofWordAt(tables, address, 4);
    return front ^ Toeplitz.ofWordAt(tables, address, 8) ^ Toeplitz.ofWordAt(tables, address, 12);
  }

  /**
   * Takes frames of one family, a constant, while they have ports. The hash is linear, so the addresses' share stands by
   * itself: packets come in trains between the same two hosts, and a train's share is worked out once.
   */
  @inline static run(vport: Vport, first: Frame, end: Frame, family: u32): Frame {
    const tables = vport.hashTables;
    const portTables = tables + (family === Ptype.IPV6 ? IPV6_WORDS : IPV4_WORDS) * WORD_TABLES;
    // Addresses of all zeros have a share of zero.
    let pair: u64 = 0;
    let source = i32x4.splat(0);
    let destination = source;
    let share: u32 = 0;
    let frame = first;
    for (; frame !== end; frame = frame.next) {
      if (frame.ptype - (family + Transport.TCP) > Transport.SCTP - Transport.TCP) break;
      const ip = frame.ip;
      if (family === Ptype.IPV6) {
        const changes = v128.or(
          v128.xor(source, v128.load(ip, Ipv6.SOURCE)),
          v128.xor(destination, v128.load(ip, Ipv6.DESTINATION)),
        );
        if (v128.any_true(changes)) {
          source = v128.load(ip, Ipv6.SOURCE);
          destination = v128.load(ip, Ipv6.DESTINATION);
          share =
            Rss.ofIpv6(tables, ip + Ipv6.SOURCE) ^
            Rss.ofIpv6(tables + (IPV6_WORDS / 2) * WORD_TABLES, ip + Ipv6.DESTINATION);
        }
      } else if (load<u64>(ip, Ipv4.SOURCE) !== pair) {
        pair = load<u64>(ip, Ipv4.SOURCE);
        share = Toeplitz.ofWordAt(tables, ip + Ipv4.SOURCE, 0) ^ Toeplitz.ofWordAt(tables, ip + Ipv4.SOURCE, 4);
      }
      Rss.apply(vport, frame, share ^ Toeplitz.ofWord(portTables, frame.l4));
    }
    return frame;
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

function spreadIpv4(vport: Vport, first: Frame, end: Frame): Frame {
  return Rss.run(vport, first, end, Ptype.IPV4);
}

function spreadIpv6(vport: Vport, first: Frame, end: Frame): Frame {
  return Rss.run(vport, first, end, Ptype.IPV6);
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
