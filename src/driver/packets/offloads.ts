/** What an application may ask of the card for a packet. */
import { Idpf } from "../../abi/descriptors.js";
import { Offload } from "../../abi/records/driver.js";
import { validateInteger } from "../../engine/validation.js";

/** What the card is to do with a packet as it sends it. */
export interface TxOffloads {
  /** Fill in the IPv4 checksum and the TCP, UDP or SCTP checksum. */
  checksum?: boolean;
  /** Cut a TCP or UDP packet into segments of this many payload bytes (1 to 9728), with checksums. Any other goes as it is. */
  mss?: number;
  /** Do not send it before this time on the NIC's clock. Needs the `pacing` option. */
  departure?: number;
  /** The TCI of a tag to insert. Where the port has insertion turned off, the packet goes without and is counted. */
  vlan?: number;
  /** The same for an outer tag, whose insertion `admin.setVlan` turns on. */
  outerVlan?: number;
}

const MAX_TCI = 0xffff;
const LATEST_DEPARTURE = Number.MAX_SAFE_INTEGER;
const { CHECKSUM } = Offload;

function unknownOffload(name: string): RangeError {
  return new RangeError(`"${name}" is not one of the offloads: checksum, mss, departure, vlan, outerVlan`);
}

function valueBits({ mss, departure, vlan, outerVlan }: TxOffloads, canPace: boolean): number {
  let word = mss === undefined ? 0 : validateInteger("mss", mss, 1, Idpf.MAX_TSO_MSS);
  if (vlan !== undefined && validateInteger("vlan", vlan, 0, MAX_TCI) >= 0) word |= Offload.TAG1;
  if (outerVlan !== undefined && validateInteger("outerVlan", outerVlan, 0, MAX_TCI) >= 0) word |= Offload.TAG2;
  if (departure === undefined) return word;
  if (!canPace) throw new RangeError("a departure time needs the NIC's pacing option");
  if (!(typeof departure === "number" && departure >= 0 && departure <= LATEST_DEPARTURE))
    throw new RangeError(`departure must be a number of nanoseconds, not the ${typeof departure} ${String(departure)}`);
  return word | Offload.DEPARTURE;
}

/** Checks the request, and returns it as a packet's offload word. It runs for each packet, so it is kept small. */
export function offloadWord(offloads: TxOffloads, canPace: boolean): number {
  if (typeof offloads !== "object" || offloads === null)
    throw new TypeError("offloads must be an object, such as { mss: 1448 }");
  // A misspelt request would otherwise send a wrong packet in silence.
  for (const name in offloads) {
    if (name !== "checksum" && name !== "mss" && name !== "departure" && name !== "vlan" && name !== "outerVlan")
      throw unknownOffload(name);
  }
  const { checksum, mss, departure, vlan, outerVlan } = offloads;
  const hasValues = mss !== undefined || departure !== undefined || vlan !== undefined || outerVlan !== undefined;
  return (checksum ? CHECKSUM : 0) | (hasValues ? valueBits(offloads, canPace) : 0);
}
