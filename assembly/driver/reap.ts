// Takes back the buffers of packets that the device has sent.
import { CompletionWord } from "../abi/tx-words";
import { BaseTx } from "../generated/BaseTx";
import { CompletionRing } from "../generated/CompletionRing";
import { CompletionKind, Drop, Handle, Limit, TxField, TxModel, TxType } from "../generated/constants";
import { Sender } from "../generated/Sender";
import { TxCompletion } from "../generated/TxCompletion";
import { VECTOR } from "../packet/checksum";
import { REFILL_ENTRY } from "../ring/refill-queue";
import { raiseCounter, setWordAt, wordAt } from "../ring/tables";
import { Lcore } from "./lcore";

const LANES: u32 = VECTOR / sizeof<u32>();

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

// The next two take a run of a flow-scheduled queue's own RS completions, up to a wrap, for packets of one buffer, and return
// how many. `expected` and `generation` are arguments, or V8 would work them out again for each packet.

/** Tags are drawn in order and mostly come back so. Four that do, for buffers of one size, are handled as a vector. */
function reapInOrder(lcore: Lcore, sender: Sender, expected: u32, generation: u32, tag: u32, sizeClass: u32): u32 {
  const position = sender.completionRing.position;
  const cache = lcore.cache(sizeClass);
  const most = min(min(position.untilWrap, sender.tags.producer.untilWrap), min(cache.room, sender.tagCount - tag));
  const slots = nextCompletion(sender.completionRing);
  const inFlight = sender.inFlight + tag * sizeof<u32>();
  const spares = cache.top;
  const entries = sender.tags.back;
  const end = (most / LANES) * VECTOR;
  let tags = i32x4.add(i32x4.splat(tag), i32x4(0, 1, 2, 3));
  let at: u32 = 0;
  for (; at !== end; at += VECTOR) {
    const handles = v128.load(inFlight + at);
    const strangers = v128.xor(v128.and(handles, i32x4.splat(Handle.TAG_BITS)), i32x4.splat(sizeClass));
    const surprises = CompletionWord.differences(slots + 2 * at, expected, tags);
    if (v128.any_true(v128.or(v128.or(strangers, surprises), i32x4.eq(handles, i32x4.splat(0))))) break;
    v128.store(spares + at, handles);
    v128.store(inFlight + at, i32x4.splat(0));
    v128.store(entries + at, v128.or(tags, i32x4.splat(generation)));
    tags = i32x4.add(tags, i32x4.splat(LANES));
  }
  const count = at / sizeof<u32>();
  cache.count += count;
  return count;
}

function reapAnyOrder(lcore: Lcore, sender: Sender, expected: u32, generation: u32): u32 {
  const inFlight = sender.inFlight;
  const tagCount = sender.tagCount;
  const first = sender.tags.back;
  const end = first + min(sender.completionRing.position.untilWrap, sender.tags.producer.untilWrap) * REFILL_ENTRY;
  let slot = nextCompletion(sender.completionRing);
  let entry = first;
  for (; entry !== end; entry += REFILL_ENTRY) {
    const tag = CompletionWord.valueIfLike(atomic.load<u32>(slot), expected);
    if (tag >= tagCount) break;
    const handle = wordAt<u32>(inFlight, tag);
    if (handle === 0) break;
    if (!lcore.tryRelease(handle)) break;
    setWordAt<u32>(inFlight, tag, 0);
    store<u32>(entry, tag | generation);
    slot += TxCompletion.BYTES;
  }
  return <u32>(entry - first) / REFILL_ENTRY;
}

/** The next completion is an RS for this tag. Returns how many it took. */
function reapRun(lcore: Lcore, sender: Sender, tag: u32): u32 {
  const position = sender.completionRing.position;
  const expected = CompletionWord.of(sender.relativeId, CompletionKind.RS, position.phase, 0);
  const generation = sender.tags.backGeneration;
  const sizeClass = wordAt<u32>(sender.inFlight, tag) & Handle.CLASS_MASK;
  let count = reapInOrder(lcore, sender, expected, generation, tag, sizeClass);
  if (count === 0) count = reapAnyOrder(lcore, sender, expected, generation);
  position.advanceBy(count);
  sender.tags.producer.advanceBy(count);
  sender.completed += count;
  return count;
}

function reapCompletions(lcore: Lcore, sender: Sender): void {
  const completionRing = sender.completionRing;
  // Bounded, whatever is written to the ring meanwhile.
  for (let left = completionRing.position.size; left > 0; left--) {
    const word = atomic.load<u32>(nextCompletion(completionRing));
    if (CompletionWord.generation(word) !== completionRing.position.phase) return;
    const value = CompletionWord.value(word);
    const isTag = sender.model === TxModel.FLOW && CompletionWord.kind(word) === CompletionKind.RS;
    if (isTag && value < sender.tagCount && reapRun(lcore, sender, value) > 0) continue;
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
