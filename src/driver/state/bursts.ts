/** Packets that the application holds. */
import { RxCompletion } from "../../abi/descriptors.js";
import type { View } from "../../abi/layout.js";
import { Offload, Packet, PacketBurst } from "../../abi/records/driver.js";
import { ensure } from "../../engine/validation.js";
import { fromBase64, toBase64 } from "../../saved-state/values.js";
import type { Lcore } from "../memory/lcore.js";
import { Burst } from "../packets/burst.js";
import { saveBuffers } from "./buffers.js";
import type { BlockSender, BlockStore } from "./memory.js";
import type { SavedBurst } from "./schema.js";

function packetAt(lcore: Lcore, burst: Burst, index: number): View<typeof Packet> {
  return Packet.at(lcore.instance, (burst.recordFor(lcore) >>> 0) + PacketBurst.bytes + index * Packet.bytes);
}

export function isBurstOf(lcore: Lcore, burst: Burst): boolean {
  try {
    burst.recordFor(lcore);
    return true;
  } catch (error) {
    if (error instanceof TypeError) return false;
    throw error;
  }
}

export function savePackets(memory: BlockSender, lcore: Lcore, burst: Burst): SavedBurst["packets"] {
  return Array.from({ length: burst.length }, (_, index) => {
    const { handle, data, length, offloads, segmentsSent, departure, tag1, tag2, completion } = packetAt(
      lcore,
      burst,
      index,
    );
    const asked = (flag: number, value: number): number | undefined => (offloads & flag ? value : undefined);
    return {
      blocks: saveBuffers(memory, handle, data, length),
      offloads: {
        checksum: (offloads & Offload.CHECKSUM) !== 0,
        mss: asked(Offload.MSS_MASK, offloads & Offload.MSS_MASK),
        departure: asked(Offload.DEPARTURE, departure),
        vlan: asked(Offload.TAG1, tag1),
        outerVlan: asked(Offload.TAG2, tag2),
      },
      segmentsSent,
      timestamp: burst.timestamp(index) || undefined,
      descriptor: toBase64(lcore.instance.bytes.subarray(completion.address, completion.address + RxCompletion.bytes)),
    };
  });
}

/** Packets go in as the application's would, with the same checks. */
export function loadBurst(memory: BlockStore, lcore: Lcore, saved: SavedBurst): Burst {
  const burst = new Burst(lcore, saved.capacity);
  for (const [index, { blocks, offloads, segmentsSent, descriptor, timestamp }] of saved.packets.entries()) {
    const fragments = blocks.map((block) => memory.get(block));
    ensure(burst.pushFragments(fragments, offloads), "a saved burst holds more than it, or the NIC's buffers, can");
    const packet = Object.assign(packetAt(lcore, burst, index), { segmentsSent });
    lcore.instance.bytes.set(fromBase64(descriptor), packet.completion.address);
    packet.timestamp = timestamp ?? packet.completion.time;
  }
  return burst;
}
