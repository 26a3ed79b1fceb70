// A wire is any object with a transmit method. This one is a cable between two cards that loses every tenth frame.
import { createNic } from "splitq";

const sockets = [];
let carried = 0;

function cableEnd(side) {
  return {
    attach(socket) {
      sockets[side] = socket;
    },
    transmit(frame) {
      const isLost = carried % 10 === 9;
      // False pushes back: the sending card offers the same frame again later.
      if (!isLost && !sockets[1 - side].deliver(frame)) return false;
      carried++;
      return true;
    },
  };
}

const left = await createNic({ wire: cableEnd(0) });
const right = await createNic({ wire: cableEnd(1) });

const outgoing = left.createBurst(100);
for (let i = 0; i < 100; i++) outgoing.push(new Uint8Array(64).fill(2));
const sent = left.tx[0].send(outgoing);
left.poll();
right.poll();
const incoming = right.createBurst(100);
const received = right.rx[0].receive(incoming);
incoming.free();

console.log(`sent ${sent}, received ${received}`);
await Promise.all([left.close(), right.close()]);
