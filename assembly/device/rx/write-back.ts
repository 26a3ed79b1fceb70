// Composes Rx descriptors and writes them in the queue's format.
import { RxCompletion } from "../../abi/rx-completion";
import { writeBase, writeFlex } from "../../abi/single-queue";
import { BaseRxWriteBack } from "../../generated/BaseRxWriteBack";
import { FlexRx, FrameStatus, RxFeature, RxField, RxFormat, RxStatus } from "../../generated/constants";
import { FlexRxWriteBack } from "../../generated/FlexRxWriteBack";
import { RxQueue } from "../../generated/RxQueue";
import { checksumOf, Sum, sum } from "../../packet/checksum";
import { Frame } from "../../packet/frame";
import { Ethernet } from "../../packet/headers";
import { describeTunnel } from "../../packet/tunnel";
import { happens } from "../chance";
import { Worker } from "../worker";
import { RX_STRIDE } from "./burst";

/** Fills in what belongs in a packet's last descriptor. */
export function describe(
  worker: Worker,
  queue: RxQueue,
  received: Frame,
  frameSum: u32,
  completion: RxCompletion,
): void {
  const frame = queue.features & RxFeature.TUNNELS ? describeTunnel(worker.layers, received) : received;
  let status = frame.status;
  const spoilsChecksum =
    (queue.features & RxFeature.FAULTS) !== 0 && happens(queue.randomAddress, queue.faults.badChecksumChance);
  if (spoilsChecksum && status & RxStatus.L3L4P) status |= RxStatus.XSUM_L4E;
  completion.writePlain(frame.ptype, status, frame.cast, 0, 0, frame.hash);
  if (status & RxStatus.L2TAG1P) completion.tag1 = frame.tag1;
  if (status & FrameStatus.L2TAG2P) {
    completion.status1 = RxField.STATUS1_L2TAG2P_M;
    completion.tag2 = frame.tag2;
  }
  if (status & FrameStatus.COALESCED) {
    completion.headerWord = RxField.RSC_M;
    completion.segmentBytes = frame.segmentBytes;
  } else if (queue.features & RxFeature.RAW_CHECKSUM) {
    completion.ptypeWord &= ~RxField.RAW_CSUM_INV_M;
    completion.rawChecksum = bswap<u16>(<u16>checksumOf(Sum.without(sum(frame.data, Ethernet.BYTES)) + frameSum));
  }
  if (queue.features & RxFeature.TIMESTAMP) {
    completion.timeFlags = FlexRx.TSTAMP_VALID;
    completion.time = <u32>queue.clock.at(worker.now);
  }
}

/** False if the ring is not mapped. */
export function writeBack(queue: RxQueue, completion: RxCompletion): bool {
  const ring = queue.ring;
  const slot = ring.writableSlot(ring.position.next, RX_STRIDE);
  if (!slot) return false;
  const hidden = ring.hideNext();
  if (queue.format === RxFormat.SPLIT) {
    completion.lengthWord |= (ring.position.phase ^ hidden) << RxField.GEN_S;
    changetype<RxCompletion>(slot).copyFrom(completion.address);
  } else if (queue.format === RxFormat.FLEX) {
    writeFlex(changetype<FlexRxWriteBack>(slot), completion, hidden * RxStatus.DD);
  } else {
    writeBase(changetype<BaseRxWriteBack>(slot), completion, hidden * RxStatus.DD);
  }
  ring.position.advance();
  return true;
}
