// Sends a burst. Packets of one buffer go in runs, whatever the queue's model and their checksums, tags and departure
// times. One that has to be gathered, segmented or mended in software is a stage of its own, in tx-packet.ts.
import { FlowWord } from "../abi/tx-words";
import { Handle, Idpf, Limit, Offload, TxModel } from "../generated/constants";
import { FlowTx } from "../generated/FlowTx";
import { Sender } from "../generated/Sender";
import { ringDoorbell } from "../ring/doorbell";
import { REFILL_ENTRY } from "../ring/refill-queue";
import { setWordAt, wordAt } from "../ring/tables";
import { describeInPlace, INDESCRIBABLE } from "./base-checksums";
import { PacketBurst } from "./burst";
import { idAt, idsAtFront } from "./free-ids";
import { Lcore } from "./lcore";
import { Packet } from "./packet";
import { reap } from "./reap";
import { requestReport, slotAt, TxWord, writeTag1Context } from "./tx-descriptors";
import { sendPacket } from "./tx-packet";

/** The offloads that a run can ask for. */
const IN_RUNS: u32 = Offload.CHECKSUM | Offload.TAG1 | Offload.DEPARTURE;

/** A constant `model` and `offered` leave no test behind. */
class Run {
  @inline static put(lcore: Lcore, sender: Sender, first: Packet, limit: Packet, model: u32, offered: u32): Packet {
    const position = sender.position;
    const isFlow = model === TxModel.FLOW;
    const room = min(position.roomBefore(sender.head), position.untilWrap);
    const most = min(first.distanceTo(limit), isFlow ? min(room, idsAtFront(sender.tags)) : room);
    const end = first.skip(most);
    const inFlight = sender.inFlight;
    const busOffset = lcore.busOffset;
    const firstSlot = slotAt(sender, position.next);
    let spareSlots = room - most;
    let entry = sender.tags.front;
    let index = position.next;
    let slot = firstSlot.address;
    let packet = first;
    for (; packet !== end; packet = packet.next) {
      const handle = packet.handle;
      const length = packet.length;
      if (handle & Handle.CHAINED) break;
      if (packet.offloads & ~offered) break;
      // An empty packet wraps round to a great length.
      if (length - 1 >= Limit.FRAME) break;
      const offloads = packet.offloads & offered;
      let word = TxWord.data(lcore, model, packet, offloads) | TxWord.endOfPacket(model);
      if (model === TxModel.SINGLE && offloads & Offload.CHECKSUM) {
        const description = describeInPlace(lcore, sender, packet);
        if (description === INDESCRIBABLE) break;
        word |= description;
      }
      if (isFlow) {
        index = idAt(entry);
        if (offloads & Offload.TAG1) {
          if (spareSlots-- === 0) break;
          writeTag1Context(slot, packet.tag1);
          slot += FlowTx.BYTES;
        }
        entry += REFILL_ENTRY;
        word |= FlowWord.of(0, 0, index, 0);
      }
      assert(wordAt<u32>(inFlight, index) === 0);
      setWordAt<u32>(inFlight, index++, handle);
      TxWord.write(slot, busOffset + packet.data, word | TxWord.length(model, length));
      slot += FlowTx.BYTES;
    }
    const count = first.distanceTo(packet);
    const slots = <u32>(slot - firstSlot.address) / FlowTx.BYTES;
    position.advanceBy(slots);
    if (isFlow) sender.tags.consumer.advanceBy(count);
    sender.sinceReport += slots;
    sender.sinceReap += count;
    sender.sent += count;
    return packet;
  }
}

// The compiler makes the variants. Each has a function to itself, or the optimiser would fold them into one again.
function putFlow(lcore: Lcore, sender: Sender, first: Packet, limit: Packet): Packet {
  return Run.put(lcore, sender, first, limit, TxModel.FLOW, Offload.CHECKSUM);
}

function putQueued(lcore: Lcore, sender: Sender, first: Packet, limit: Packet): Packet {
  return Run.put(lcore, sender, first, limit, TxModel.QUEUE, Offload.CHECKSUM);
}

function putSingle(lcore: Lcore, sender: Sender, first: Packet, limit: Packet): Packet {
  return Run.put(lcore, sender, first, limit, TxModel.SINGLE, 0);
}

/** The one variant with calls in it. The others keep their state in registers. */
function putOffloaded(lcore: Lcore, sender: Sender, first: Packet, limit: Packet): Packet {
  if (lcore.canPace) lcore.readClock();
  return Run.put(lcore, sender, first, limit, sender.model, IN_RUNS);
}

/** Posts packets of one buffer, up to a wrap. Returns the first that it did not take. */
function putRun(lcore: Lcore, sender: Sender, first: Packet, limit: Packet): Packet {
  if (first.offloads & ~IN_RUNS) return first;
  const model = sender.model;
  // In the split models a checksum is one bit. A base descriptor has to describe the headers.
  if (first.offloads & ~(model === TxModel.SINGLE ? 0 : Offload.CHECKSUM))
    return putOffloaded(lcore, sender, first, limit);
  if (model === TxModel.FLOW) return putFlow(lcore, sender, first, limit);
  return model === TxModel.QUEUE ? putQueued(lcore, sender, first, limit) : putSingle(lcore, sender, first, limit);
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
    const reached = putRun(lcore, sender, packet, end);
    if (reached !== packet) {
      if (lcore.isStrict) for (; packet !== reached; packet = packet.next) lcore.seal(packet.handle);
      packet = reached;
    } else if (!hasReaped) {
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
