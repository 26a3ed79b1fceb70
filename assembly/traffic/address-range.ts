import { AddressRangeRecord } from "../generated/AddressRange";
import { Ipv4, Ipv6, loadBig32 } from "../packet/headers";

const LAST_WORD: u32 = Ipv6.ADDRESS_BYTES - Ipv4.ADDRESS_BYTES;

@unmanaged
export class AddressRange extends AddressRangeRecord {
  /** `address` points to one in a packet. */
  has(address: usize, isIpv6: bool): bool {
    if (isIpv6 !== this.isIpv6) return false;
    if (!isIpv6) return loadBig32(address) - loadBig32(this.first) < this.count;
    const hasPrefix =
      load<u64>(address) === load<u64>(this.first) &&
      load<u32>(address, sizeof<u64>()) === load<u32>(this.first, sizeof<u64>());
    return hasPrefix && loadBig32(address + LAST_WORD) - loadBig32(this.first + LAST_WORD) < this.count;
  }
}
