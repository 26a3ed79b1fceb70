// Both ends of a refill queue are on one thread, so a run can count its entries first and need not test each one's GEN.
import { RefillQueue } from "../ring/refill-queue";

/** How many ids wait between the front and the wrap. */
export function idsAtFront(queue: RefillQueue): u32 {
  const isSameLap = queue.producer.phase === queue.consumer.phase;
  return (isSameLap ? queue.producer.next : queue.consumer.size) - queue.consumer.next;
}

/** An entry's low half, without its GEN bit. */
export function idAt(entry: usize): u32 {
  return load<u16>(entry);
}
