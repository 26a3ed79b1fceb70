// What the control plane does to a link.
import { addDrops } from "./frames";
import { Link } from "./link";

export { carryFromMemif, carryToMemif, startMemif } from "./memif-control";
export {
  countUnsentPackets,
  countWaitingPackets,
  dropUnsentPacket,
  finishLongPacket,
  receivePackets,
  sendPackets,
} from "./packet-socket";
export { describeEntries, measureRun, publishRun } from "./rings";
export { receiveXdp, sendXdp, startXdp } from "./xdp-socket";

export function countLinkDrops(link: Link, reason: u32, count: u32): void {
  addDrops(link.drops, reason, count);
}
