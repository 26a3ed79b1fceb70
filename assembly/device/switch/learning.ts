// ATR: a TCP flow's replies go to the Rx queue with the number of the Tx queue that sends it.
import { Action, Learning, Transport } from "../../generated/constants";
import { LearnedFlows } from "../../generated/LearnedFlows";
import { TxQueue } from "../../generated/TxQueue";
import { Frame } from "../../packet/frame";
import { Tcp } from "../../packet/headers";
import { KEY_WORD, mix } from "./key-table";

const DIGEST_BITS: u32 = 64;
const PORT_BITS: u32 = 16;

/** The same for a sent frame and for its replies. It is never zero, and leaves its low byte for a queue. */
function digestOf(frame: Frame, isSent: bool): u64 {
  const bytes = frame.addressBytes;
  const local = frame.addresses + (isSent ? 0 : bytes);
  const remote = frame.addresses + (isSent ? bytes : 0);
  const ports = load<u32>(frame.l4);
  let digest = mix(0, isSent ? ports : rotl<u32>(ports, PORT_BITS));
  for (let at: u32 = 0; at < bytes; at += sizeof<u32>()) {
    digest = mix(digest, <u64>load<u32>(local + at) | ((<u64>load<u32>(remote + at)) << 32));
  }
  return (digest & ~(<u64>Action.NUMBER_MASK)) | Action.QUEUE;
}

function slotOf(flows: LearnedFlows, digest: u64): usize {
  return flows.slots + <u32>(digest >> (DIGEST_BITS - Learning.SLOT_BITS)) * KEY_WORD;
}

/** The action for a received TCP frame, or 0. */
export function recall(flows: LearnedFlows, frame: Frame): u32 {
  const digest = digestOf(frame, false);
  const queue = atomic.load<u64>(slotOf(flows, digest)) ^ digest;
  return queue <= Action.NUMBER_MASK ? Action.QUEUE + <u32>queue : 0;
}

/** `number` counts the frames that the queue sent before this one. */
export function learn(source: TxQueue, frame: Frame, number: u64): void {
  if (frame.transportKind !== Transport.TCP || frame.headersEnd === 0) return;
  const flags = <u32>load<u8>(frame.l4, Tcp.FLAGS);
  if (!(flags & (Tcp.SYN | Tcp.FIN | Tcp.RST)) && number % Learning.SAMPLE_GAP !== 0) return;
  const digest = digestOf(frame, true);
  const slot = slotOf(source.vport.learned, digest);
  if (!(flags & (Tcp.FIN | Tcp.RST))) atomic.store<u64>(slot, digest | source.index);
  else if ((atomic.load<u64>(slot) ^ digest) <= Action.NUMBER_MASK) atomic.store<u64>(slot, 0);
}
