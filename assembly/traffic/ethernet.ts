import { Ethernet } from "../packet/headers";

export function loadMac(address: usize): u64 {
  return <u64>load<u32>(address) | ((<u64>load<u16>(address, sizeof<u32>())) << 32);
}

export function storeMac(address: usize, mac: u64): void {
  store<u32>(address, <u32>mac);
  store<u16>(address, <u16>(mac >> 32), sizeof<u32>());
}

export function isStationMac(mac: u64): bool {
  return mac !== 0 && (mac & Ethernet.GROUP_BIT) === 0;
}

/** Addresses a frame to whoever sent it. Its tags stay. */
export function turnAround(data: usize, ownMac: u64): void {
  storeMac(data, loadMac(data + Ethernet.SOURCE));
  storeMac(data + Ethernet.SOURCE, ownMac);
}
