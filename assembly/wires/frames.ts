import { LinkFrame } from "../generated/LinkFrame";

export function linkFrameAt(frames: usize, index: u32): LinkFrame {
  return changetype<LinkFrame>(frames + index * LinkFrame.BYTES);
}
