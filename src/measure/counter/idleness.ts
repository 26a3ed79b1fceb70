import type { Burst } from "../../driver/packets/burst.js";
import { RxQueue, TxQueue } from "../../driver/queues/queues.js";

/** Whether `work` tries to receive or send, and never moves a packet. Polling an idle NIC would count as cheap work. */
export async function pollsInVain(work: () => Promise<void>): Promise<boolean> {
  const [{ receive }, { send }] = [RxQueue.prototype, TxQueue.prototype];
  let [tries, packets] = [0, 0];
  const watched = <Queue>(move: (this: Queue, burst: Burst) => number) =>
    function (this: Queue, burst: Burst): number {
      const count = move.call(this, burst);
      tries++;
      packets += count;
      return count;
    };
  RxQueue.prototype.receive = watched(receive);
  TxQueue.prototype.send = watched(send);
  try {
    await work();
  } finally {
    RxQueue.prototype.receive = receive;
    TxQueue.prototype.send = send;
  }
  return tries > 0 && packets === 0;
}
