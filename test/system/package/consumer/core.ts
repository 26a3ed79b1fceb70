import { type Burst, type Counters, checkTso, createNic, type NicOptions, type Wire } from "splitq";
import { generate } from "splitq/traffic";

const lengths: number[] = [];
const wire: Wire = {
  transmit(frame) {
    lengths.push(frame.length);
  },
};
const options: NicOptions = { wire, queues: 2, queueModel: "single" };
const nic = await createNic(options);
const burst: Burst = nic.createBurst(32);
burst.push(new Uint8Array(64), { checksum: true });
nic.tx[0]?.send(burst);
for await (const received of nic.rx[0] ?? []) lengths.push(received.bytes(0).length);

export const counters: Counters = nic.counters();
export const lost: number = (await generate(nic, { count: 1 })).lost;
export const fits: boolean = checkTso([[0, 1500]], 1460, 8).fits;

// @ts-expect-error There are two queue models.
await createNic({ queueModel: "double" });
// @ts-expect-error What is internal has no type.
nic.parts;
