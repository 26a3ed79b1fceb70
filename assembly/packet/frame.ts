import { Cast, Checksums, Limit, Ptype, Transport } from "../generated/constants";
import { FrameRecord } from "../generated/Frame";
import { VECTOR } from "./checksum";
import { Ethernet, hasTunnelPort, IpProtocol, Ipv4, Ipv6, loadBig16, Tcp, Udp } from "./headers";

@unmanaged
export class Frame extends FrameRecord {
  @inline reset(data: usize, length: u32): void {
    this.data = data;
    this.length = length;
    this.flags = 0;
  }

  /** Each of these three writes neighbouring fields with one store. */
  @inline setRequest(flags: u32, completionTag: u32): void {
    store<u32>(this.flagsAddress, flags | (completionTag << 16));
  }

  @inline setVerdict(ptype: u32, status: u32): void {
    store<u64>(this.ptypeAddress, <u64>ptype | ((<u64>status) << 32));
  }

  @inline setOffsets(network: u32, transport: u32): void {
    store<u64>(this.networkAddress, <u64>network | ((<u64>transport) << 32));
  }

  /** Its neighbour in an array of frames. */
  @inline get next(): Frame {
    return changetype<Frame>(this.address + FrameRecord.BYTES);
  }

  @inline skip(count: u32): Frame {
    return changetype<Frame>(this.address + count * FrameRecord.BYTES);
  }

  @inline distanceTo(later: Frame): u32 {
    return (later.address - this.address) / FrameRecord.BYTES;
  }

  @inline get hasOpenChecksums(): bool {
    return (this.flags & Checksums.ALL) !== 0;
  }

  @inline get isIp(): bool {
    return this.ptype >= Ptype.IPV4;
  }

  @inline get isIpv6(): bool {
    return this.ptype >= Ptype.IPV6;
  }

  @inline get transportKind(): u32 {
    return this.isIp ? this.ptype & Ptype.TRANSPORT_MASK : Transport.OTHER;
  }

  @inline get hasPorts(): bool {
    return (this.ptype & Ptype.TRANSPORT_MASK) >= Transport.TCP;
  }

  @inline get ip(): usize {
    return this.data + this.network;
  }

  @inline get l4(): usize {
    return this.data + this.transport;
  }

  @inline get addressBytes(): u32 {
    return this.isIpv6 ? Ipv6.ADDRESS_BYTES : Ipv4.ADDRESS_BYTES;
  }

  /** The source address, with the destination after it. */
  @inline get addresses(): usize {
    return this.ip + (this.isIpv6 ? Ipv6.SOURCE : Ipv4.SOURCE);
  }

  @inline get isGroup(): bool {
    return (load<u8>(this.data) & Ethernet.GROUP_BIT) !== 0;
  }

  @inline get cast(): u32 {
    if (!this.isGroup) return Cast.UNICAST;
    return (load<u64>(this.data) & Ethernet.ADDRESS_MASK) === Ethernet.ADDRESS_MASK ? Cast.BROADCAST : Cast.MULTICAST;
  }

  /** Where the IP header says that the packet ends; 0 if it leaves that to the card. */
  get statedEnd(): u32 {
    const length = loadBig16(this.ip + (this.isIpv6 ? Ipv6.LENGTH : Ipv4.LENGTH));
    return length === 0 ? 0 : this.network + length + (this.isIpv6 ? Ipv6.BYTES : 0);
  }

  /** Where the TCP or UDP header ends; 0 for other protocols, or if the frame does not hold all of it. */
  @inline get headersEnd(): u32 {
    const kind = this.ptype & Ptype.TRANSPORT_MASK;
    let end = this.transport + Udp.BYTES;
    if (kind === Transport.TCP) {
      const least = this.transport + Tcp.BYTES;
      end = least <= this.length ? this.transport + ((<u32>load<u8>(this.l4, Tcp.DATA_OFFSET) >> 4) << 2) : 0;
      if (end < least) end = 0;
    } else if (kind !== Transport.UDP) {
      end = 0;
    }
    return end <= this.length ? end : 0;
  }

  /** A quick test that every tunnel passes. */
  @inline get mayBeTunnel(): bool {
    if (this.end === 0) return false;
    return this.protocol === IpProtocol.UDP ? inline.always(hasTunnelPort(this.l4)) : this.protocol === IpProtocol.GRE;
  }

  /** Where the checksum lies within a TCP or UDP header. */
  @inline get checksumField(): u32 {
    return (this.ptype & Ptype.TRANSPORT_MASK) === Transport.TCP ? Tcp.CHECKSUM : Udp.CHECKSUM;
  }

  /** Only for frames in the device's own memory, which has the room. */
  @inline pad(): void {
    if (this.length >= Limit.MIN_FRAME) return;
    memory.fill(this.data + this.length, 0, Limit.MIN_FRAME - this.length);
    this.length = Limit.MIN_FRAME;
  }

  @inline copyFrom(other: Frame): void {
    for (let at: u32 = 0; at < FrameRecord.BYTES; at += VECTOR)
      v128.store(this.address + at, v128.load(other.address + at));
  }
}
