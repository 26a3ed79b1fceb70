// Times today's version of a pipeline and a changed one in turns, and fails unless a slowdown is ruled out.
// For a gate that counts work instead, see router/cases.js.
import { createNic } from "splitq";
import { compareInTurns, comparisonToMarkdown } from "splitq/bench";

const BURST = 32;
const BUCKETS = 16;

/** A case that sends a burst round the loopback wire and counts the received packets by `hashOf`. */
function pipeline(hashOf) {
  return {
    name: "count-by-hash",
    async setUp() {
      const nic = await createNic({ wire: "loopback" });
      const burst = nic.createBurst(BURST);
      while (burst.length < BURST) burst.push(new Uint8Array(64));
      const buckets = new Float64Array(BUCKETS);
      let runs = 0;
      return {
        packets: BURST,
        run() {
          nic.tx[0].send(burst);
          while (burst.length < BURST) {
            nic.poll();
            nic.rx[0].receive(burst);
          }
          for (let index = 0; index < BURST; index++) buckets[hashOf(burst, index) % BUCKETS]++;
          runs++;
        },
        verify() {
          const counted = buckets.reduce((sum, count) => sum + count);
          if (counted !== runs * BURST) throw new Error(`counted ${counted} of ${runs * BURST} packets`);
        },
        close: () => nic.close(),
      };
    },
  };
}

const today = pipeline((burst, index) => burst.bytes(index).reduce((sum, byte) => sum + byte));
const changed = pipeline((burst, index) => burst.rssHash(index));

const comparison = await compareInTurns([today], [changed]);
console.log(comparisonToMarkdown(comparison));
process.exitCode = comparison.outcome === "passed" ? 0 : 1;
