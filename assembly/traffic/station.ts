import { Station } from "../generated/Station";
import { isStationMac } from "./ethernet";

export function answersFor(station: Station, address: usize, isIpv6: bool): bool {
  if (station.gateway.has(address, isIpv6)) return false;
  return station.ownsAll || station.own.has(address, isIpv6) || station.alsoOwn.has(address, isIpv6);
}

/** Takes note if the address is the gateway's. */
export function hear(station: Station, address: usize, isIpv6: bool, mac: u64): void {
  if (station.gateway.has(address, isIpv6) && isStationMac(mac)) station.gatewayMac = mac;
}
