import { FlowWord, PLAIN_COMMAND } from "../abi/tx-words";
import { Handle, Idpf, Limit, TxModel } from "../generated/constants";
import { FlowTx } from "../generated/FlowTx";
import { Sender } from "../generated/Sender";
import { ringDoorbell } from "../ring/doorbell";
import { REFILL_ENTRY, RefillQueue } from "../ring/refill-queue";
import { setWordAt } from "../ring/tables";
import { PacketBurst } from "./burst";
import { Lcore } from "./lcore";
import { Packet } from "./packet";
import { reap } from "./reap";
import { requestReport, slotAt } from "./tx-descriptors";
import { sendPacket } from "./tx-packet";

/** The hot loop: flow-scheduled packets of one buffer that ask for nothing, up to a wrap. Returns the first that it did not take. */
function sendPlain(lcore: Lcore, sender: Sender, first: Packet, limit: Packet): Packet {
  const position = sender.position;
  const room = min(position.roomBefore(sender.head), min(position.untilWrap, sender.tags.consumer.untilWrap));
  const end = first.skip(min(first.distanceTo(limit), room));
  const generation = sender.tags.frontGeneration;
  const inFlight = sender.inFlight;
  const busOffset = lcore.busOffset;
  let entry = sender.tags.front;
  let slot = slotAt(sender, position.next);
  let packet = first;
  for (; packet !== end; packet = packet.next) {
    const handle = packet.handle;
    const length = packet.length;
    const tag = RefillQueue.idAt(entry, generation);
    if ((handle & Handle.CHAINED) | packet.offloads) break;
    if (length - 1 >= Limit.FRAME) break;
    if (!RefillQueue.isId(tag)) break;
    entry += REFILL_ENTRY;
    setWordAt<u32>(inFlight, tag, handle);
    slot.buffer = busOffset + packet.data;
    store<u64>(slot.commandAddress, FlowWord.of(PLAIN_COMMAND, 0, tag, length));
    slot = changetype<FlowTx>(slot.address + FlowTx.BYTES);
  }
  const count = first.distanceTo(packet);
  position.advanceBy(count);
  sender.tags.consumer.advanceBy(count);
  sender.sinceReport += count;
  sender.sinceReap += count;
  sender.sent += count;
  return packet;
}

/**
 * Completions that another core wrote cost as much to fetch for one burst as for several, so small packets let them
 * gather. Large ones do not: their waiting buffers would push the others out of the processor's cache.
 */
function isReapDue(sender: Sender, burst: PacketBurst): bool {
  return burst.count === 0 || sender.sinceReap >= sender.batch || burst.at(0).length > Idpf.HDR_BUF_SIZE;
}

/** Takes packets from the front of the burst and returns how many. */
export function send(lcore: Lcore, sender: Sender, burst: PacketBurst): u32 {
  burst.refused = burst.count;
  if (!sender.isRunning) return 0;
  let hasReaped = isReapDue(sender, burst);
  if (hasReaped) reap(lcore, sender);
  const tail = sender.position.next;
  const end = burst.end;
  let packet = burst.at(0);
  while (packet !== end) {
    const reached = sender.model === TxModel.FLOW ? sendPlain(lcore, sender, packet, end) : packet;
    if (reached !== packet) packet = reached;
    else if (!hasReaped) {
      reap(lcore, sender);
      hasReaped = true;
    } else if (sendPacket(lcore, sender, packet)) packet = packet.next;
    else break;
  }
  if (sender.position.next !== tail) {
    requestReport(sender);
    ringDoorbell(sender.doorbell, sender.position.next);
  }
  const count = burst.indexOf(packet);
  burst.removeFront(count);
  burst.refused = burst.count;
  return count;
}
