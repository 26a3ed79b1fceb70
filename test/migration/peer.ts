/** The other process of live.test.ts. It takes the NIC, keeps the traffic going, and sends the NIC back. */
import { connect } from "node:net";
import { migrateNic, receiveNic } from "../../src/migration/index.js";
import { Traffic } from "./traffic.js";

const [path, hops] = process.argv.slice(2);
for (let hop = 0; hop < Number(hops); hop++) {
  const traffic = Traffic.resume(await receiveNic(connect(path), { timeout: 60_000 }));
  await traffic.migrateUnderLoad((options) => migrateNic(traffic.nic, connect(path), options));
}
