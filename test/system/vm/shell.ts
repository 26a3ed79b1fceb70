/** Boots a guest on the card, and runs each line of standard input in it. Arguments go to `splitq serve`. */
import { createInterface } from "node:readline";
import { buildRig } from "./rig/build.js";
import { Guest } from "./rig/guest.js";
import { Host } from "./rig/host.js";
import { bringUp, GUEST, HOST, ipv4, SOCKET, startCard, vfioUserCard } from "./rig/network.js";

const rig = buildRig();
const host = await Host.create(rig.tools);
process.once("SIGINT", () => host.close().finally(() => process.exit()));
try {
  const server = await startCard(host, ["--socket", SOCKET, ...process.argv.slice(2)]);
  server.child.stderr.pipe(process.stderr);
  const guest = await Guest.boot(rig, host, { kernel: "stable", card: vfioUserCard(SOCKET) });
  await bringUp(guest, "idpf");
  console.error(
    `The guest is ${ipv4(GUEST)} and the host ${ipv4(HOST)}. Output comes when a command ends; Ctrl-D quits.`,
  );
  for await (const line of createInterface({ input: process.stdin })) {
    process.stdout.write((await guest.attempt(line)).output);
  }
} finally {
  await host.close();
}
