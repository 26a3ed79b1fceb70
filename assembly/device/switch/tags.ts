// VLAN insertion and stripping. A tag is held as TPID << 16 | TCI.
import { FrameStatus, RuleSubject, RxStatus } from "../../generated/constants";
import { TxJob } from "../../generated/TxJob";
import { Vport } from "../../generated/Vport";
import { Frame } from "../../packet/frame";
import { Ethernet, isTag, loadBig32 } from "../../packet/headers";
import { copyFrame } from "../../packet/transfer";
import { inspect } from "../../packet/verify";

const TPID_SHIFT: u32 = RuleSubject.TPID_SHIFT;

/** What lies where a padded frame's tag of this number would, if it is a tag; otherwise 0. */
export function tagAt(frame: Frame, index: u32): u32 {
  const tag = loadBig32(frame.data + Ethernet.TYPE + index * Ethernet.TAG_BYTES);
  return isTag(tag >> TPID_SHIFT) ? tag : 0;
}

export function etherTypeOffset(frame: Frame): u32 {
  let tags: u32 = 0;
  while (tags < Ethernet.MAX_TAGS && tagAt(frame, tags) !== 0) tags++;
  return Ethernet.TYPE + tags * Ethernet.TAG_BYTES;
}

/** The first tag that the vport's driver is shown, in the frame or in its descriptor; 0 if there is none. */
export function firstTagSeen(vport: Vport, frame: Frame): u32 {
  if (frame.status & FrameStatus.L2TAG2P) return (vport.stripTpid2 << TPID_SHIFT) | frame.tag2;
  if (frame.status & RxStatus.L2TAG1P && !vport.doubleVlan) return (vport.stripTpid1 << TPID_SHIFT) | frame.tag1;
  return tagAt(frame, 0);
}

/** The room that a packet needs in front of it. */
export function insertedBytes(sender: Vport, job: TxJob): u32 {
  return (<u32>(sender.portTag !== 0) + <u32>(job.tag2 !== 0) + <u32>(job.tag1 !== 0)) * Ethernet.TAG_BYTES;
}

function putTag(at: usize, tag: u32): usize {
  if (tag === 0) return at;
  store<u32>(at, bswap<u32>(tag));
  return at + Ethernet.TAG_BYTES;
}

/** The two ranges may overlap. */
function moveAddresses(to: usize, from: usize): void {
  const front = load<u64>(from);
  const back = load<u32>(from, sizeof<u64>());
  store<u64>(to, front);
  store<u32>(to, back, sizeof<u64>());
}

/** The frame was built `room` bytes into `stage`; afterwards it starts at `stage`. */
export function insertTags(sender: Vport, job: TxJob, stage: usize, room: u32): void {
  moveAddresses(stage, stage + room);
  putTag(putTag(putTag(stage + Ethernet.TYPE, sender.portTag), job.tag2), job.tag1);
}

/** Makes `stripped`, whose bytes are its own, a copy of the frame without the tags that the vport strips. */
export function stripTags(vport: Vport, stripped: Frame, frame: Frame): void {
  const data = stripped.data;
  copyFrame(data, frame);
  let status: u32 = 0;
  let rest = data + Ethernet.TYPE + (vport.portTag === 0 ? 0 : Ethernet.TAG_BYTES);
  let kept: u32 = 0;
  let tag = loadBig32(rest);
  if (vport.doubleVlan && isTag(tag >> TPID_SHIFT)) {
    if (tag >> TPID_SHIFT === vport.stripTpid2) {
      status |= FrameStatus.L2TAG2P;
      stripped.tag2 = tag;
    } else {
      kept = tag;
    }
    rest += Ethernet.TAG_BYTES;
    tag = loadBig32(rest);
  }
  if (vport.stripTpid1 !== 0 && tag >> TPID_SHIFT === vport.stripTpid1) {
    status |= RxStatus.L2TAG1P;
    stripped.tag1 = tag;
    rest += Ethernet.TAG_BYTES;
  }
  if (kept !== 0) {
    rest -= Ethernet.TAG_BYTES;
    putTag(rest, kept);
  }
  const start = rest - Ethernet.TYPE;
  moveAddresses(start, data);
  stripped.reset(start, frame.length - <u32>(start - data));
  inspect(stripped);
  stripped.status |= status;
  stripped.drop = frame.drop;
}
