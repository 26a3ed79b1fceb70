// Takes back the buffers of packets that the device has sent.
import { CompletionWord } from "../abi/tx-words";
import { BaseTx } from "../generated/BaseTx";
import { CompletionRing } from "../generated/CompletionRing";
import { CompletionKind, Drop, Handle, Limit, TxField, TxModel, TxType } from "../generated/constants";
import { Sender } from "../generated/Sender";
import { TxCompletion } from "../generated/TxCompletion";
import { REFILL_ENTRY } from "../ring/refill-queue";
import { raiseCounter, setWordAt, wordAt } from "../ring/tables";
import { Lcore } from "./lcore";

/** False if nothing is in flight under that index. */
function finish(lcore: Lcore, sender: Sender, index: u32): bool {
  const handle = index < sender.tagCount ? wordAt<u32>(sender.inFlight, index) : 0;
  if (handle === 0) return false;
  setWordAt<u32>(sender.inFlight, index, 0);
  lcore.release(handle);
  sender.completed++;
  return true;
}

function finishTag(lcore: Lcore, sender: Sender, tag: u32): void {
  if (finish(lcore, sender, tag)) sender.tags.push(tag);
}

/** A packet on the slow path is done when both its rule-miss and its reinject completion have come, in either order. */
function finishHalf(lcore: Lcore, sender: Sender, tag: u32): void {
  if (tag >= sender.tagCount) return;
  const wasHalfDone = load<u8>(sender.halfDone + tag);
  store<u8>(sender.halfDone + tag, wasHalfDone ^ 1);
  if (!wasHalfDone) return;
  sender.ruleMisses++;
  finishTag(lcore, sender, tag);
}

/** For the models that complete in order, and so know a packet by its last slot. */
function finishUpTo(lcore: Lcore, sender: Sender, head: u32): void {
  assert(sender.model !== TxModel.FLOW && head < sender.position.size);
  while (sender.head !== head) {
    const end = head > sender.head ? head : sender.position.size;
    const handles = sender.inFlight + sender.head * sizeof<u32>();
    sender.completed += lcore.releaseAll(handles, end - sender.head, sizeof<u32>());
    sender.head = sender.position.after(end - 1);
  }
}

function obey(lcore: Lcore, completionRing: CompletionRing, sender: Sender, kind: u32, value: u32): void {
  const isIndex = value < sender.position.size;
  if (kind === CompletionKind.SW_MARKER) sender.sawMarker = true;
  else if (sender.model === TxModel.QUEUE) {
    if (kind === CompletionKind.RS && isIndex) finishUpTo(lcore, sender, value);
  } else if (kind === CompletionKind.RE) {
    if (isIndex) sender.head = value;
  } else if (kind === CompletionKind.RULE_MISS || kind === CompletionKind.REINJECTED) finishHalf(lcore, sender, value);
  else if (kind === CompletionKind.RS) {
    const missBit = completionRing.missInTag ? value & TxField.TX_SPLITQ_MISS_COMPL_TAG : 0;
    if (missBit) finishHalf(lcore, sender, value ^ missBit);
    else finishTag(lcore, sender, value);
  }
}

function nextCompletion(completionRing: CompletionRing): usize {
  return completionRing.descriptors + completionRing.position.next * TxCompletion.BYTES;
}

/**
 * Takes a run of this flow-scheduled queue's own RS completions, up to a wrap, for packets of one buffer, and returns
 * how many. Unless it `isMixed`, it keeps one size's cache in registers and ends at a buffer of another size.
 */
class Run {
  @inline static reap(
    lcore: Lcore,
    sender: Sender,
    expected: u32,
    generation: u32,
    sizeClass: u32,
    isMixed: bool,
  ): u32 {
    const position = sender.completionRing.position;
    const cache = lcore.cache(sizeClass);
    const inFlight = sender.inFlight;
    const tagCount = sender.tagCount;
    const first = sender.tags.back;
    const most = min(position.untilWrap, sender.tags.producer.untilWrap);
    const end = first + (isMixed ? most : min(most, cache.room)) * REFILL_ENTRY;
    let slot = nextCompletion(sender.completionRing);
    let spare = cache.top;
    let entry = first;
    for (; entry !== end; entry += REFILL_ENTRY) {
      const tag = CompletionWord.valueIfLike(atomic.load<u32>(slot), expected);
      if (tag >= tagCount) break;
      const handle = wordAt<u32>(inFlight, tag);
      if (handle === 0) break;
      if (isMixed) {
        if (!lcore.tryRelease(handle)) break;
      } else {
        if ((handle & Handle.TAG_BITS) !== sizeClass) break;
        store<u32>(spare, handle);
        spare += sizeof<u32>();
      }
      setWordAt<u32>(inFlight, tag, 0);
      store<u32>(entry, tag | generation);
      slot += TxCompletion.BYTES;
    }
    const count = <u32>(entry - first) / REFILL_ENTRY;
    position.advanceBy(count);
    sender.tags.producer.advanceBy(count);
    if (!isMixed) cache.count += count;
    sender.completed += count;
    return count;
  }
}

// `expected` and `generation` are arguments, or V8 would work them out again for each packet.
function reapOneSize(lcore: Lcore, sender: Sender, expected: u32, generation: u32, sizeClass: u32): u32 {
  return Run.reap(lcore, sender, expected, generation, sizeClass, false);
}

function reapMixed(lcore: Lcore, sender: Sender, expected: u32, generation: u32): u32 {
  return Run.reap(lcore, sender, expected, generation, 0, true);
}

function reapCompletions(lcore: Lcore, sender: Sender): void {
  const completionRing = sender.completionRing;
  let sizesSeen: u32 = 0;
  // Bounded, whatever is written to the ring meanwhile.
  for (let left = completionRing.position.size; left > 0; left--) {
    const word = atomic.load<u32>(nextCompletion(completionRing));
    if (CompletionWord.generation(word) !== completionRing.position.phase) return;
    const value = CompletionWord.value(word);
    const isTag = sender.model === TxModel.FLOW && CompletionWord.kind(word) === CompletionKind.RS;
    if (isTag && value < sender.tagCount) {
      const expected = CompletionWord.of(sender.relativeId, CompletionKind.RS, completionRing.position.phase, 0);
      const generation = sender.tags.backGeneration;
      const sizeClass = wordAt<u32>(sender.inFlight, value) & Handle.CLASS_MASK;
      sizesSeen |= 1 << sizeClass;
      const count =
        popcnt(sizesSeen) > 1
          ? reapMixed(lcore, sender, expected, generation)
          : reapOneSize(lcore, sender, expected, generation, sizeClass);
      if (count > 0) continue;
    }
    completionRing.position.advance();
    const id = CompletionWord.queueId(word);
    const owner = id < Limit.QUEUES ? wordAt<Sender>(completionRing.senders, id) : changetype<Sender>(0);
    if (owner.exists) obey(lcore, completionRing, owner, CompletionWord.kind(word), value);
  }
}

function isDone(sender: Sender, slot: u32): bool {
  const descriptor = changetype<BaseTx>(sender.descriptors + slot * BaseTx.BYTES);
  return (atomic.load<u32>(descriptor.wordAddress) & TxField.TXD_QW1_DTYPE_M) === TxType.DESC_DONE;
}

/** In the single-queue model `tags` holds the ring slots that asked for a report. */
function reapDescriptors(lcore: Lcore, sender: Sender): void {
  while (sender.tags.hasNext) {
    if (!isDone(sender, sender.tags.peek())) return;
    finishUpTo(lcore, sender, sender.position.after(sender.tags.pop()));
  }
}

export function reap(lcore: Lcore, sender: Sender): void {
  sender.sinceReap = 0;
  if (sender.model === TxModel.SINGLE) reapDescriptors(lcore, sender);
  else reapCompletions(lcore, sender);
}

/** Once the device has stopped the queue: what it never completed was never sent. */
export function abandonSender(lcore: Lcore, sender: Sender): void {
  reap(lcore, sender);
  // A single-model queue that stops marks the last packet that it sent, asked or not.
  const end = sender.model === TxModel.SINGLE ? sender.position.next : sender.head;
  for (let slot = sender.head; slot !== end; slot = sender.position.after(slot)) {
    if (isDone(sender, slot)) finishUpTo(lcore, sender, sender.position.after(slot));
  }
  for (let index: u32 = 0; index < sender.tagCount; index++) {
    if (finish(lcore, sender, index)) raiseCounter(sender.drops, Drop.QUEUE_STOPPED);
  }
}

/** Before the device is told of the queue. */
export function primeSender(sender: Sender): void {
  memory.fill(sender.descriptors, 0, sender.position.size * BaseTx.BYTES);
  memory.fill(sender.halfDone, 0, sender.tagCount);
  sender.position.rewind();
  sender.head = 0;
  sender.sinceReport = 0;
  sender.sawMarker = false;
  sender.tags.clear();
  if (sender.model === TxModel.FLOW) for (let tag: u32 = 0; tag < sender.tagCount; tag++) sender.tags.push(tag);
}

export function primeCompletionRing(completionRing: CompletionRing): void {
  memory.fill(completionRing.descriptors, 0, completionRing.position.size * TxCompletion.BYTES);
  completionRing.position.rewind();
}
