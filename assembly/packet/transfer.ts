// The one pass over a frame's bytes. The copy's own sum gives the open checksums, the Rx verdict and the raw checksum.
import { Checksums, Ptype, Transport } from "../generated/constants";
import { ALL_ONES, BLOCK, SUM_START, Sum, VECTOR } from "./checksum";
import { copyVectors } from "./copy";
import { Frame } from "./frame";
import { Ipv4, Tcp, Udp } from "./headers";

/** Even without its tags a padded frame has this many bytes. */
const SHORTEST: u32 = 3 * VECTOR;

/** Each returns the sum of the target's bytes from SUM_START on, not yet folded. */
export class Transfer {
  @inline static whole(target: usize, data: usize, length: u32): u64 {
    assert(length >= SHORTEST);
    const second = v128.load(data, SUM_START);
    const third = v128.load(data, SUM_START + VECTOR);
    v128.store(target, v128.load(data));
    v128.store(target, second, SUM_START);
    v128.store(target, third, SUM_START + VECTOR);
    return Sum.ofVectors(second, third, target, data, SHORTEST, length, true);
  }

  /** A copy alone, which unlike the others returns nothing. */
  @inline static unsummed(target: usize, data: usize, length: u32): void {
    assert(length >= SHORTEST);
    v128.store(target, v128.load(data));
    v128.store(target, v128.load(data, VECTOR), VECTOR);
    v128.store(target, v128.load(data, 2 * VECTOR), 2 * VECTOR);
    if (length > BLOCK) inline.always(copyVectors(target, data, SHORTEST, length));
    v128.store(target + length - VECTOR, v128.load(data + length - VECTOR));
  }

  /** Header split. Headers have an even length, so the payload's sum needs no swap, and more than two vectors. */
  @inline static split(headers: usize, payload: usize, data: usize, headerBytes: u32, length: u32): u64 {
    assert(headerBytes > 2 * VECTOR && headerBytes <= length && !(headerBytes & 1));
    const zero = i32x4.splat(0);
    const second = v128.load(data, SUM_START);
    v128.store(headers, v128.load(data));
    v128.store(headers, second, SUM_START);
    let total = Sum.ofVectors(second, zero, headers, data, 2 * VECTOR, headerBytes, true);
    const rest = length - headerBytes;
    if (rest >= VECTOR) return total + Sum.ofVectors(zero, zero, payload, data + headerBytes, 0, rest, true);
    for (let at: u32 = 0; at < rest; at++) {
      const byte = load<u8>(data + headerBytes + at);
      store<u8>(payload + at, byte);
      total += Sum.placedAt(byte, at);
    }
    return total;
  }

  /**
   * Writes a common frame's open checksums into the copy of its headers. Whatever the driver left in a field is taken out
   * of the copy's sum again (RFC 1624, section 3), so no byte is read twice.
   */
  @inline static fillChecksums(headers: usize, frame: Frame, copied: u64): u64 {
    const flags = frame.flags;
    const ptype = frame.ptype;
    const data = frame.data;
    let total = copied;
    if (flags & Checksums.IP) {
      if (ptype < Ptype.IPV6) {
        const network = frame.network;
        const checksum = frame.ipChecksum;
        total += Sum.without(load<u16>(data + network, Ipv4.CHECKSUM)) + checksum;
        store<u16>(headers + network, checksum, Ipv4.CHECKSUM);
      }
    }
    if (!(flags & Checksums.TRANSPORT)) return total;
    const transport = frame.transport;
    if ((ptype & Ptype.TRANSPORT_MASK) === Transport.TCP)
      return Transfer.fillTransport(headers + transport, data + transport, Tcp.CHECKSUM, total, frame.seed);
    return Transfer.fillTransport(headers + transport, data + transport, Udp.CHECKSUM, total, frame.seed);
  }

  /** `field` is a constant. */
  @inline static fillTransport(copy: usize, original: usize, field: u32, copied: u64, seed: u32): u64 {
    const total = copied + Sum.without(load<u16>(original + field));
    let checksum = Sum.fold(total + seed) ^ ALL_ONES;
    // In UDP zero means "no checksum" (RFC 768).
    if (field === Udp.CHECKSUM && checksum === 0) checksum = ALL_ONES;
    store<u16>(copy + field, checksum);
    return total + checksum;
  }
}

/** Copies a frame, and fills in its open checksums on the way. */
export function copyFrame(target: usize, frame: Frame): void {
  if (!frame.hasOpenChecksums) Transfer.unsummed(target, frame.data, frame.length);
  else Transfer.fillChecksums(target, frame, Transfer.whole(target, frame.data, frame.length));
}

/** Makes `finished` describe a copy of the frame at `target`, which has no open checksums. */
export function finishFrame(finished: Frame, target: usize, frame: Frame): void {
  copyFrame(target, frame);
  finished.copyFrom(frame);
  finished.reset(target, frame.length);
}
