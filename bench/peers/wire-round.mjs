// One round of frames circling over a wire, in a process of its own.
// usage: wire-round.mjs TIMING_JSON FRAME_BYTES memif SOCKET | cable | interface NEAR FAR | xdp NEAR FAR
import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { buildFrame, createCable, createNic } from "splitq";
import { createInterfaceWire, createMemifWire, createXdpWire } from "splitq/linux";
import { StallGuard } from "../../dist/measure/cases/rig.js";
import { timeRound } from "../../dist/measure/harness.js";

const [BURST, IN_FLIGHT, LAPS_A_RUN] = [32, 256, 4];
const [timing, bytes, kind, ...names] = process.argv.slice(2);

/** The options of each NIC. Frames are counted at the first port. */
const RIGS = {
  memif: () => [{ wire: createMemifWire({ socket: names[0] }) }],
  cable: () => createCable().map((wire) => ({ wire })),
  interface: () => [{ wires: names.map((name) => createInterfaceWire(name)) }],
  xdp: () => [{ wires: names.map((name) => createXdpWire(name)) }],
};

/** On a veth, the kernel gets the very frames that DPDK gives it. */
function frameOf(flow) {
  const length = Number(bytes);
  return names.length === 2
    ? Buffer.alloc(length, 2)
    : buildFrame({ protocol: "tcp", sourcePort: 1024 + flow, length });
}

async function setUp() {
  const nics = await Promise.all(RIGS[kind]().map(createNic));
  const ends = nics.flatMap((nic) =>
    nic.ports.map(({ rx, tx }) => ({ nic, rx: rx[0], tx: tx[0], burst: nic.createBurst(BURST) })),
  );
  const [first, ...others] = ends;
  const frames = Array.from({ length: IN_FLIGHT }, (_, flow) => frameOf(flow));
  while (!nics.every((nic) => nic.ports.every(({ linkUp }) => linkUp))) await setTimeout(1);
  for (const frame of frames) assert(first.burst.push(frame) && first.tx.send(first.burst) === 1);

  const bounce = ({ nic, rx, tx, burst }) => {
    const count = rx.receive(burst);
    tx.send(burst);
    nic.poll();
    return count;
  };
  const guard = new StallGuard();
  let surplus = 0;
  const run = () => {
    let received = surplus;
    while (received < LAPS_A_RUN * IN_FLIGHT) {
      received += guard.note(bounce(first));
      for (const end of others) bounce(end);
    }
    surplus = received - LAPS_A_RUN * IN_FLIGHT;
  };

  const verify = () => {
    const hex = (frame) => Buffer.from(frame).toString("hex");
    const arrived = [];
    for (const deadline = Date.now() + 5000; arrived.length < IN_FLIGHT && Date.now() < deadline; first.burst.free()) {
      first.nic.poll();
      others.forEach(bounce);
      first.rx.receive(first.burst);
      for (let index = 0; index < first.burst.length; index++) arrived.push(hex(first.burst.bytes(index)));
    }
    assert.deepEqual(arrived.sort(), frames.map(hex).sort(), "frames were lost or damaged");
  };
  return { packets: LAPS_A_RUN * IN_FLIGHT, run, verify, close: () => Promise.all(nics.map((nic) => nic.close())) };
}

console.log(JSON.stringify(await timeRound({ name: kind, setUp }, JSON.parse(timing))));
