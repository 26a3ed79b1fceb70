import { expect, test } from "vitest";
import { arpFrame, buildFrame, optionsHeader } from "../../support/frames.js";
import { clockedNic, hex, openNic, roundTrip } from "../../support/nic.js";
import { Extension, padded } from "../../support/reference.js";

test("header split puts the L2 to L4 headers in the header buffer, unless they overflow it", async () => {
  const deep = (length: number) =>
    buildFrame({ ip: 6, l4: "tcp", extensions: [optionsHeader(Extension.destination, length)], payload: 100 });
  const frames = [
    buildFrame({ l4: "tcp", payload: 5000 }),
    buildFrame({ l4: "udp", vlans: [5], payload: 100 }),
    buildFrame({ ip: 6, l4: "tcp", payload: 0 }),
    padded(arpFrame()),
    deep(176),
    deep(184),
  ];
  const got = roundTrip(await openNic({ headerSplit: true }), frames);
  expect(hex(got)).toEqual(hex(frames));
  expect(got.map(({ headerBytes, headerOverflow }) => (headerOverflow ? "overflow" : headerBytes))).toEqual([
    54,
    46,
    74,
    0,
    250,
    "overflow",
  ]);
});

test("a split packet can be sent on as it is", async () => {
  const nic = await openNic({ headerSplit: true });
  const frame = buildFrame({ l4: "tcp", payload: 5000 });
  const burst = nic.createBurst(1);
  burst.push(frame);
  for (let trip = 0; trip < 3; trip++) {
    nic.tx[0].send(burst);
    nic.poll();
    nic.rx[0].receive(burst);
  }
  expect(hex([burst.bytes(0)])).toEqual(hex([frame]));
  burst.free();
});

test.each(["split", "single"])("%s queues stamp packets with the low 32 bits of the clock", async (queueModel) => {
  const { nic, clock } = await clockedNic({ timestamps: true, queueModel });
  clock.now = 5 * 2 ** 32 + 1234;
  expect(roundTrip(nic, [buildFrame()])[0].timestamp).toBe(1234);
  expect(roundTrip(await openNic({ queueModel }), [buildFrame()])[0].timestamp).toBeNull();
});
