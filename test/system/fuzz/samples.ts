import {
  arpFrame,
  buildFrame,
  type FrameSpec,
  geneveFrame,
  greFrame,
  optionsHeader,
  routingHeader,
  vxlanFrame,
} from "../../support/frames.js";
import { Extension } from "../../support/reference.js";

/** One frame for each way through the parser. */
export function sampleFrames(ethernet: FrameSpec = {}): Uint8Array[] {
  const frame = (spec: FrameSpec) => buildFrame({ ...ethernet, payload: 300, ...spec });
  const tcp = frame({ l4: "tcp" });
  return [
    tcp,
    frame({ l4: "tcp", seq: 301, id: 2 }),
    frame({ payload: 22 }),
    frame({ ip: 6 }),
    frame({ l4: "tcp", ip: 6, tcpOptions: Array(12).fill(1), vlans: [5] }),
    frame({ l4: "sctp", ipOptions: [1, 1, 1, 0], vlans: [{ tpid: 0x88a8, tci: 7 }, 9] }),
    frame({ l4: "icmp" }),
    frame({ l4: "icmp", ip: 6 }),
    frame({ fragment: { offset: 0, more: true } }),
    frame({ ip: 6, fragment: { offset: 8, more: false } }),
    frame({ l4: "tcp", ip: 6, extensions: [{ type: Extension.hopByHop, body: [0xc2, 4, 0, 0, 1, 72] }] }),
    frame({
      ip: 6,
      extensions: [optionsHeader(Extension.hopByHop, 16), routingHeader(4, 1, ["2001:db8::3", "2001:db8::4"])],
    }),
    vxlanFrame(tcp, ethernet),
    geneveFrame(frame({ ip: 6 }), { ...ethernet, ip: 6 }),
    greFrame(tcp, ethernet),
    arpFrame(),
  ];
}
