/** Run with tsx when a format gets a new version. The samples of a released version are never written again. */
import { existsSync, writeFileSync } from "node:fs";
import { FUNCTION_FORMAT } from "../../src/device/pci/state/stream.js";
import { snapshotNic, vfioDevice } from "../../src/index.js";
import { NIC_FORMAT } from "../../src/migration/schema.js";
import { pattern } from "../support/frames.js";
import { busyNic, drain, SAMPLE_OPTIONS, storedSample } from "./samples.js";

function store(name, contents) {
  if (!existsSync(storedSample(name))) writeFileSync(storedSample(name), contents);
}

for (const name of Object.keys(SAMPLE_OPTIONS)) {
  const { nic, burst, world } = await busyNic(name);
  const stem = `nic-${NIC_FORMAT.version}-${name}`;
  store(`${stem}.bin`, await snapshotNic(nic, { bursts: [burst], applicationState: () => pattern(4) }));
  // What the NIC that was never restored goes on to do.
  store(`${stem}.json`, `${JSON.stringify(await drain(nic, burst, world))}\n`);
  await nic.close();
}

const { nic } = await busyNic("split");
const device = vfioDevice(nic);
await device.setState("STOP_COPY");
store(`function-${FUNCTION_FORMAT.version}.bin`, device.read());
await device.setState("RUNNING");
await nic.close();
