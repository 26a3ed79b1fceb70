import fc from "fast-check";
import { expect, test } from "vitest";
import { arpFrame, buildFrame, optionsHeader, vxlanFrame } from "../../support/frames.js";
import { cut, hex, wiredNic } from "../../support/nic.js";
import { Extension } from "../../support/reference.js";
import { MODELS } from "../packets/support.js";

/** Their checksums are wrong, so that one which is not filled in shows. */
const FRAMES = [
  buildFrame({ length: 90 }),
  buildFrame({ l4: "tcp", ip: 6, vlans: [3], length: 700 }),
  buildFrame({ l4: "sctp", length: 100 }),
  buildFrame({ ip: 6, extensions: [optionsHeader(Extension.hopByHop, 400)], length: 600 }),
  vxlanFrame(buildFrame({ l4: "tcp", length: 100 })),
  arpFrame(),
].map((frame) => frame.fill(0xaa, frame.length - 1));

test.each([...MODELS, ["pacing", { pacing: true }]])(
  "a packet in a run leaves as it does in pieces, whatever its offloads and its place in the ring (%s)",
  async (_, options) => {
    const { nic, sent } = await wiredNic({ ...options, ringSize: 19, tunnels: true });
    await nic.ports[0].setVlanOffloads({ insert: true });
    const departure = options.pacing ? { departure: fc.constant(0) } : {};
    const offloads = fc.record({ checksum: fc.boolean(), vlan: fc.nat(0xffff), ...departure }, { requiredKeys: [] });
    const burst = nic.createBurst(40);
    const leave = (packets, piecesOf) => {
      for (const [frame, asked] of packets) burst.pushFragments(piecesOf(frame), asked);
      while (sent.length < packets.length) {
        nic.tx[0].send(burst);
        nic.poll();
      }
      return hex(sent.splice(0)).sort();
    };
    const list = fc.array(fc.tuple(fc.constantFrom(...FRAMES), offloads), { maxLength: 40, size: "max" });
    const property = fc.property(list, (packets) => {
      expect(leave(packets, (frame) => [frame])).toEqual(leave(packets, (frame) => cut(frame, [20, 1000])));
    });
    fc.assert(property, { seed: 15, numRuns: 40 });
  },
);
