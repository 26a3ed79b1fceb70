import fc from "fast-check";
import { expect, test } from "vitest";
import { createNic } from "../../../src/index.js";
import { buildFrame } from "../../support/frames.js";
import { closeWhole, drops } from "../../support/nic.js";

const FLOWS = 12;
const LAPS = 12;
const SEQUENCE_AT = 42;

const splitRx = fc.record({ rxQueuesPerBufferQueue: fc.integer({ min: 1, max: 4 }), headerSplit: fc.boolean() });
const splitTx = fc.record({
  txQueuesPerCompletionQueue: fc.integer({ min: 1, max: 4 }),
  txScheduling: fc.constantFrom("flow", "flow", "queue"),
});
const rx = fc.oneof(
  splitRx.map((own) => ["split", own]),
  fc.constant(["split", {}]),
  fc.constantFrom("flex", "base").map((rxDescriptors) => ["single", { rxDescriptors }]),
);
const tx = fc.oneof(
  splitTx.map((own) => ["split", own]),
  fc.constant(["split", {}]),
  fc.constant(["single", {}]),
);
const config = fc
  .tuple(rx, tx, fc.record({ queues: fc.integer({ min: 1, max: 4 }), ringSize: fc.integer({ min: 16, max: 150 }) }))
  .map(([[rx, ofRx], [tx, ofTx], rest]) => ({ queueModel: { rx, tx }, ...ofRx, ...ofTx, ...rest, spareBuffers: 256 }));

const step = fc.record({
  action: fc.constantFrom("send", "poll", "receive"),
  queue: fc.nat(3),
  count: fc.integer({ min: 1, max: 70 }),
});
const lengths = fc.array(fc.oneof(fc.integer({ min: 60, max: 300 }), fc.integer({ min: 60, max: 9000 })), {
  minLength: 1,
  maxLength: 5,
});

test("across many GEN laps no packet is lost, repeated or reordered in its flow, and every buffer comes back", async () => {
  const property = fc.asyncProperty(
    config,
    fc.array(step, { minLength: 10, maxLength: 40 }),
    lengths,
    async (options, steps, sizes) => {
      const nic = await createNic(options);
      const templates = Array.from({ length: FLOWS }, (_, flow) =>
        sizes.map((length) => buildFrame({ srcPort: flow, length })),
      );
      const frameOf = (flow: number, sequence: number) => {
        const frame = templates[flow][sequence % sizes.length];
        new DataView(frame.buffer).setUint32(SEQUENCE_AT, sequence);
        return frame;
      };
      const [sent, received] = [new Array(FLOWS).fill(0), new Array(FLOWS).fill(0)];
      const outgoing = nic.tx.map(() => nic.createBurst(70));
      const total = LAPS * options.ringSize * options.queues;
      let [pushed, arrived] = [0, 0];

      const actions = {
        poll: () => nic.poll(),
        send(queue: number, count: number) {
          while (pushed < total && outgoing[queue].length < count) {
            const flow = queue + options.queues * (pushed % Math.floor(FLOWS / options.queues));
            if (!outgoing[queue].push(frameOf(flow, sent[flow]))) break;
            sent[flow]++;
            pushed++;
          }
          nic.tx[queue].send(outgoing[queue]);
        },
        receive(queue: number, count: number) {
          const burst = nic.createBurst(Math.min(count, 3));
          for (let left = count; left > 0 && nic.rx[queue].receive(burst) > 0; left -= burst.capacity) {
            for (let at = 0; at < burst.length; at++, arrived++) {
              const bytes = burst.bytes(at);
              const flow = bytes[35];
              if (Buffer.compare(bytes, frameOf(flow, received[flow]++)) !== 0)
                throw new Error(`packet ${received[flow]} of flow ${flow} is wrong`);
            }
            burst.free();
          }
        },
      };
      // The closing steps make sure that each round can make progress.
      const closing = nic.tx.flatMap((_, queue) =>
        ["send", "poll", "receive"].map((action) => ({ action, queue, count: 2 })),
      );
      for (let stalls = 0; arrived < total; stalls++) {
        const before = arrived;
        for (const { action, queue, count } of [...steps, ...closing]) actions[action](queue % options.queues, count);
        if (arrived > before) stalls = 0;
        expect(stalls, "traffic has stalled").toBeLessThan(20);
      }
      expect(received).toEqual(sent);
      expect(nic.counters()).toMatchObject({ tx: { packets: total }, rx: { packets: total } });
      await closeWhole(nic);
      expect(drops(nic)).toEqual({});
    },
  );
  await fc.assert(property, { seed: 2, numRuns: 80 });
});
