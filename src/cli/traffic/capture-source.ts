import { readCapture } from "../../capture/read/reader.js";
import { GeneratorLimit } from "../../traffic/options.js";
import { warn } from "../support/exit.js";

/** The frames of a capture that can be sent. They are all held in memory. */
export async function loadFrames(path: string, signal: AbortSignal): Promise<Uint8Array[]> {
  const { FRAMES, FRAME_BYTES, LENGTH } = GeneratorLimit;
  const frames: Uint8Array[] = [];
  let [total, skipped] = [0, 0];
  for await (const { bytes, isEthernet } of readCapture(path, { signal })) {
    if (!isEthernet || bytes.length === 0 || bytes.length > LENGTH) skipped++;
    else if (frames.push(bytes) > FRAMES || total + bytes.length > FRAME_BYTES)
      throw new Error(`${path}: has more than the ${FRAMES} frames or ${FRAME_BYTES} bytes that the generator holds`);
    else total += bytes.length;
  }
  if (frames.length === 0) throw new Error(`${path}: has no Ethernet frame of 1 to ${LENGTH} bytes`);
  if (skipped > 0) warn(`${path}: left out ${skipped} frames that are not Ethernet frames of 1 to ${LENGTH} bytes`);
  return frames;
}
