// Receive side scaling: a hash of each frame's addresses and ports chooses its queue from a table.
import { HashField, Limit, Ptype, RxStatus, VportFeature } from "../../generated/constants";
import { Vport } from "../../generated/Vport";
import { Frame } from "../../packet/frame";
import { Ipv4, Ipv6, Ports } from "../../packet/headers";
import { Toeplitz, toeplitz, WORD_TABLES } from "../../packet/toeplitz";
import { wordAt } from "../../ring/tables";
import { Worker } from "../worker";

const IPV4_WORDS: u32 = (2 * Ipv4.ADDRESS_BYTES) / sizeof<u32>();
const IPV6_WORDS: u32 = (2 * Ipv6.ADDRESS_BYTES) / sizeof<u32>();

class Rss {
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

/**
 * The hash is linear, so the addresses' share stands by itself. Packets come in trains between the same two hosts, and
 * a train's share is worked out once. Addresses of all zeros have a share of zero.
 */
function spreadByTuple(vport: Vport, first: Frame, end: Frame): void {
  const tables = vport.hashTables;
  let pair4: u64 = 0;
  let share4: u32 = 0;
  let source6 = i32x4.splat(0);
  let destination6 = source6;
  let share6: u32 = 0;
  for (let frame = first; frame !== end; frame = frame.next) {
    const ptype = frame.ptype;
    const ip = frame.ip;
    let hash: u32;
    let portTables: usize;
    if (ptype >= Ptype.IPV6) {
      const source = v128.load(ip, Ipv6.SOURCE);
      const destination = v128.load(ip, Ipv6.DESTINATION);
      if (v128.any_true(v128.or(v128.xor(source, source6), v128.xor(destination, destination6)))) {
        source6 = source;
        destination6 = destination;
        share6 = 0;
        for (let word: u32 = 0; word < IPV6_WORDS; word++) {
          share6 ^= Toeplitz.ofWord(tables + word * WORD_TABLES, ip + Ipv6.SOURCE + word * sizeof<u32>());
        }
      }
      hash = share6;
      portTables = tables + IPV6_WORDS * WORD_TABLES;
    } else if (ptype >= Ptype.IPV4) {
      const pair = load<u64>(ip, Ipv4.SOURCE);
      if (pair !== pair4) {
        pair4 = pair;
        share4 =
          Toeplitz.ofWord(tables, ip + Ipv4.SOURCE) ^ Toeplitz.ofWord(tables + WORD_TABLES, ip + Ipv4.DESTINATION);
      }
      hash = share4;
      portTables = tables + IPV4_WORDS * WORD_TABLES;
    } else {
      Rss.skip(vport, frame);
      continue;
    }
    if (frame.hasPorts) hash ^= Toeplitz.ofWord(portTables, frame.l4);
    Rss.apply(vport, frame, hash);
  }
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
  if (!(vport.features & VportFeature.CUSTOM_HASH)) spreadByTuple(vport, first, end);
  else for (let frame = first; frame !== end; frame = frame.next) spreadByFields(worker, vport, frame);
}
