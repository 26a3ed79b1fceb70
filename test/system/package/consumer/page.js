import { createNic } from "splitq";

async function roundTrip() {
  const nic = await createNic({ workers: 1 });
  const burst = nic.createBurst(1);
  burst.push(new Uint8Array(100).fill(2));
  nic.tx[0].send(burst);
  const { value: received } = await nic.rx[0].bursts().next();
  return `received ${received.byteLength(0)} bytes`;
}

const output = document.createElement("output");
output.textContent = await roundTrip().catch((error) => error.message);
document.body.append(output);
