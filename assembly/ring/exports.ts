// The ring operations that the control plane shares with the data path.
import { FrameEntry } from "../generated/FrameEntry";
import { FrameRing } from "./frame-ring";
import { Waker } from "./waker";

export { ringDoorbell } from "./doorbell";

export function reserveEntry(ring: FrameRing, length: u32): FrameEntry {
  return ring.reserve(length);
}

export function commitEntry(ring: FrameRing, length: u32): void {
  ring.commit(length);
}

export function publishEntries(ring: FrameRing): void {
  ring.publish();
}

export function peekEntry(ring: FrameRing): FrameEntry {
  return ring.peek();
}

export function skipEntry(ring: FrameRing): void {
  ring.skip();
}

export function releaseEntries(ring: FrameRing): void {
  ring.release();
}

export function entrySpan(length: u32): u32 {
  return FrameRing.spanOf(length);
}

export function request(waker: Waker, bits: u32): void {
  waker.request(bits);
}

export function announceSleep(waker: Waker): void {
  waker.announceSleep();
}

export function commitToSleep(waker: Waker): bool {
  return waker.commitToSleep();
}

export function resume(waker: Waker): void {
  waker.resume();
}
