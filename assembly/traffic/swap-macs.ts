import { dataOf } from "../driver/buffer-cache";
import { PacketBurst } from "../driver/burst";

/** Exchanges each received packet's source and destination. Its first buffer holds at least the sixteen bytes that this reads. */
export function swapMacs(burst: PacketBurst): void {
  const end = burst.end;
  for (let packet = burst.at(0); packet !== end; packet = packet.next) {
    const data = packet.data || dataOf(packet.handle);
    const header = v128.load(data);
    v128.store(data, i8x16.shuffle(header, header, 6, 7, 8, 9, 10, 11, 0, 1, 2, 3, 4, 5, 12, 13, 14, 15));
  }
}
