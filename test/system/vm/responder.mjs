// An application on the library's TAP wire: it answers pings.
// Arguments: the TAP's name, the worker count, and the names of more TAPs that stay idle.
import { createNic } from "../../../dist/index.js";
import { createTapWire } from "../../../dist/linux/index.js";

const [ETHER_TYPE, PROTOCOL, SOURCE, DESTINATION, ICMP_TYPE, ICMP_CHECKSUM] = [12, 23, 26, 30, 34, 36];

function swap(frame, first, second, bytes) {
  const kept = frame.slice(first, first + bytes);
  frame.copyWithin(first, second, second + bytes);
  frame.set(kept, second);
}

const [name, workers, ...idleNames] = process.argv.slice(2);
const nic = await createNic({ wire: createTapWire(name), workers: Number(workers), mtu: 9000 });
const idle = await Promise.all(idleNames.map((idleName) => createNic({ wire: createTapWire(idleName) })));
const replies = nic.createBurst(256);
process.once("SIGINT", () => Promise.all([nic, ...idle].map((each) => each.close())));
console.log("ready");

for await (const burst of nic.rx[0]) {
  for (let index = 0; index < burst.length; index++) {
    const frame = burst.bytes(index).slice();
    if (frame[ETHER_TYPE] !== 8 || frame[PROTOCOL] !== 1) continue;
    swap(frame, 0, 6, 6);
    swap(frame, SOURCE, DESTINATION, 4);
    const view = new DataView(frame.buffer);
    const sum = view.getUint16(ICMP_CHECKSUM) + (frame[ICMP_TYPE] << 8);
    view.setUint16(ICMP_CHECKSUM, sum + (sum >> 16));
    frame[ICMP_TYPE] = 0;
    replies.push(frame);
  }
  burst.free();
  nic.tx[0].send(replies);
}
