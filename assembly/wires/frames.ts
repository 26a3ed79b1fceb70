import { FrameEntry } from "../generated/FrameEntry";
import { LinkFrame } from "../generated/LinkFrame";
import { Ethernet, EtherType, loadBig16 } from "../packet/headers";

export const NO_ENTRY = changetype<FrameEntry>(0);

export function linkFrameAt(frames: usize, index: u32): LinkFrame {
  return changetype<LinkFrame>(frames + index * LinkFrame.BYTES);
}

export function following(frame: LinkFrame): LinkFrame {
  return changetype<LinkFrame>(frame.address + LinkFrame.BYTES);
}

export function countBefore(frames: usize, frame: LinkFrame): u32 {
  return <u32>(frame.address - frames) / LinkFrame.BYTES;
}

/** Adds to one of a link's drop counters, which any thread may write. */
export function addDrops(table: usize, reason: u32, count: u32): void {
  atomic.add<u64>(table + reason * sizeof<u64>(), count);
}

/** Linux lets a frame exceed an interface's MTU by one VLAN tag. */
export function fitsInterface(data: usize, length: u32, maxFrame: u32): bool {
  if (length <= maxFrame) return true;
  const type = loadBig16(data + Ethernet.TYPE);
  return length <= maxFrame + Ethernet.TAG_BYTES && (type === EtherType.VLAN || type === EtherType.QINQ);
}
