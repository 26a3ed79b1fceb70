import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createMemifWire } from "../../../src/linux/index.js";
import { openNic } from "../../support/nic.js";
import { eventually, expectStream, first, linkBecomes, totalDrops } from "../../wires/traffic.js";
import type { Host } from "../vm/rig/host.js";
import { newHost } from "./lab.js";

const SIZES = [60, 61, 1514, 1536, 1537, 2048, 2049, 9014, 128, 700];
/** testpmd drops what finds its ring full, and DPDK 22.11 can overrun a ring that is nearly so. */
const WINDOW = 128;

/** It sends every frame back on the queue that it came by. */
function startTestpmd(host: Host, device: string, { queues = 1, eal = [] } = {}) {
  return host.start(
    ...[
      "dpdk-testpmd",
      "--no-huge",
      "-m",
      "128",
      "--no-pci",
      "--no-shconf",
      "--no-telemetry",
      "--lcores",
      "(0,1)@(0,1)",
    ],
    ...[...eal, "--vdev", `net_memif0,socket-abstract=no,socket=${join(host.folder, "memif.sock")},${device}`, "--"],
    ...["--total-num-mbufs=8192", `--rxq=${queues}`, `--txq=${queues}`, "--no-flush-rx", "--no-mlockall"],
  );
}

async function openOurs(host: Host, role: "client" | "server", { queues = 1, workers = 0, ...options } = {}) {
  const socket = join(host.folder, "memif.sock");
  const wire = createMemifWire({ socket, role, queues, ...options });
  return { socket, wire, nic: await openNic({ wire, queues, workers, rss: { table: [0] } }) };
}

test.each([
  ["client", "server", 0],
  ["server", "client", 1],
] as const)(
  "our %s passes checked frames through testpmd's %s, also once it has been killed",
  async (ours, theirs, workers) => {
    const host = await newHost();
    const { nic, socket } = await openOurs(host, ours, { queues: 2, workers });
    for (const life of [0, 1]) {
      // DPDK does not replace the socket that a killed server has left.
      if (theirs === "server" && life > 0) await host.run("rm memif.sock");
      const testpmd = startTestpmd(host, `role=${theirs}`, { queues: 2 });
      await linkBecomes(nic, true);
      for (const queue of [0, 1])
        await expectStream(first(nic), first(nic), { count: 3000, sizes: SIZES, window: WINDOW, queue });
      expect(totalDrops(nic)).toBe(0);
      await testpmd.stop("SIGKILL");
      await linkBecomes(nic, false);
      expect(existsSync(socket)).toBe(true);
    }
  },
);

test("testpmd's zero-copy client is served only if its unsealed memory is allowed", async () => {
  for (const allowUnsealed of [false, true]) {
    const host = await newHost();
    const { nic, wire } = await openOurs(host, "server", { allowUnsealed } as object);
    const testpmd = startTestpmd(host, "role=client,zero-copy=yes", { eal: ["--single-file-segments"] });
    if (allowUnsealed) {
      await linkBecomes(nic, true);
      await expectStream(first(nic), first(nic), { count: 5000, sizes: [60, 1514, 700], window: WINDOW });
    } else {
      await eventually(() => wire.whyDown.includes("set allowUnsealed"));
    }
    await testpmd.stop();
  }
});

test("a client that asks testpmd for too many queues is told so", async () => {
  const host = await newHost();
  const { wire } = await openOurs(host, "client", { queues: 2 });
  startTestpmd(host, "role=server");
  await eventually(() => wire.whyDown.includes('the peer said "Invalid ring index"'));
});
