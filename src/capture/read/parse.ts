// Uses nothing of Node, so that browsers can read captures too.
import { CaptureRecord } from "../../abi/records/capture.js";
import { Engine } from "../../engine/engine.js";
import type { CapturedFrame } from "../frame.js";
import { BatchReader, type Chunks } from "./batch-reader.js";
import { Scanner } from "./scanner.js";

/** An engine reserves gigabytes of addresses, so one serves any number of captures that are read in turn. */
let idleEngine: Engine | undefined;

function copyBatch({ engine, batch }: Scanner): CapturedFrame[] {
  const { view } = engine;
  const { offsets } = CaptureRecord;
  const { buffer } = engine.bytes.slice(batch.base, batch.base + batch.bytes);
  const frames: CapturedFrame[] = [];
  const end = batch.records + batch.count * CaptureRecord.bytes;
  for (let at = batch.records; at < end; at += CaptureRecord.bytes) {
    frames.push({
      bytes: new Uint8Array(
        buffer,
        view.getUint32(at + offsets.offset, true),
        view.getUint32(at + offsets.length, true),
      ),
      seconds: view.getFloat64(at + offsets.seconds, true),
      nanoseconds: view.getUint32(at + offsets.nanoseconds, true),
      isEthernet: view.getUint32(at + offsets.isEthernet, true) !== 0,
      missingBytes: view.getUint32(at + offsets.missing, true),
      linkType: view.getUint32(at + offsets.linkType, true),
      capturedLength: view.getUint32(at + offsets.capturedLength, true),
      wireLength: view.getUint32(at + offsets.wireLength, true),
    });
  }
  return frames;
}

/** The frames of a pcap or pcapng stream, in batches. Errors carry `name`. */
export async function* parseCapture(
  name: string,
  chunks: Chunks,
  isLive: boolean = false,
): AsyncGenerator<CapturedFrame[], void, undefined> {
  const scanner = new Scanner(idleEngine ?? new Engine());
  idleEngine = undefined;
  const reader = new BatchReader(scanner, name, chunks, isLive);
  try {
    while (await reader.fill()) while (reader.scan() > 0) yield copyBatch(scanner);
  } finally {
    scanner.free();
    idleEngine = scanner.engine;
    await reader.close();
  }
}
