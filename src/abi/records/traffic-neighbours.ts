/** What the code that answers ARP, neighbour discovery and ping is told. */
import { defineRecord } from "../layout.js";
import { Frame } from "./packet.js";

/** Consecutive IP addresses that differ only in their last 32 bits. It is empty if `count` is 0. */
export const AddressRange = defineRecord(
  "AddressRange",
  { methodsIn: "traffic/address-range" },
  {
    /** In network order. IPv4 uses the first four bytes. */
    first: 16,
    count: "u32",
    isIpv6: "bool",
  },
);

/** One port, as its neighbours know it. */
export const Station = defineRecord(
  "Station",
  {},
  {
    mac: "u64",
    /** It answers for any address, and not only for those of `own` and `alsoOwn`. */
    ownsAll: "bool",
    own: AddressRange,
    alsoOwn: AddressRange,
    /** One address, which it asks for and never answers for. */
    gateway: AddressRange,
    /** 0 until the gateway has been heard. */
    gatewayMac: "u64",
    frame: Frame,
  },
);
