import fc from "fast-check";
import { buildFrame, createNic, ipBytes, macBytes } from "splitq";
import { expect, onTestFinished, test } from "vitest";
import { Router } from "../../examples/router/router.js";
import { RouteTable } from "../../examples/router/routes.js";
import { hex } from "../support/nic.js";

const [HOST, GATEWAY] = ["02:00:00:00:aa:01", "02:00:00:00:aa:02"];
const CONFIG = {
  addresses: [
    ["10.0.0.1/24", "2001:db8::1/64"],
    ["10.0.1.1/24", "2001:db8:1::1/64"],
  ],
  routes: { "198.18.0.0/15": "10.0.1.2", "::/0": "2001:db8:1::2" },
};

/** `pass` gives the router frames as received on a port, and returns what it put out on each. */
async function start(config) {
  const nic = await createNic({ ports: 2 });
  onTestFinished(() => nic.close());
  for (const port of nic.ports) await port.setLoopback(true);
  const router = new Router(nic, { ...CONFIG, ...config });
  const burst = nic.createBurst(256);
  const pass = (port, ...frames) => {
    for (const frame of frames) burst.push(frame);
    nic.ports[port].tx[0].send(burst);
    nic.poll();
    nic.ports[port].rx[0].receive(burst);
    router.forward(burst, port);
    return router.outputs.map((output) => {
      const sent = Array.from({ length: output.length }, (_, at) => output.bytes(at).slice());
      output.free();
      return sent;
    });
  };
  return { router, pass, macs: nic.ports.map(({ mac }) => mac) };
}

test("the trie finds the longest prefix", () => {
  const address = fc.uint8Array({ minLength: 4, maxLength: 4, max: 2 }).map((bytes) => bytes.map((byte) => byte * 127));
  const wordOf = (bytes) => new DataView(bytes.buffer).getUint32(0);
  const property = fc.property(fc.array(fc.tuple(address, fc.nat(32))), fc.array(address), (routes, wanted) => {
    const table = new RouteTable();
    routes.sort((first, second) => first[1] - second[1]);
    for (const [at, [bytes, length]] of routes.entries()) table.add(bytes, length, at + 1);
    for (const target of wanted) {
      const covers = ([bytes, length]) => Math.clz32(wordOf(bytes) ^ wordOf(target)) >= length;
      expect(table.lookup(new DataView(target.buffer), 0)).toBe(routes.findLastIndex(covers) + 1);
    }
  });
  fc.assert(property, { seed: 12, numRuns: 100 });
});

test("it forwards both families, and counts what it does not", async () => {
  const { router, pass, macs } = await start({ neighbours: { "10.0.1.2": GATEWAY, "2001:db8:1::2": GATEWAY } });
  const incoming = (fields) => buildFrame({ destinationMac: macs[0], length: 80, ...fields });
  const good = [{ destination: "198.19.3.4" }, { destination: "2001:db8:ffff::5" }, { destination: "10.0.1.2" }];
  const damaged = incoming(good[0]).fill(9, 18, 19);
  const bad = [
    { ...good[0], ttl: 1 },
    { ...good[1], ttl: 0 },
    { destination: "198.20.0.1" },
    { destination: "fe80::7" },
    { ...good[0], destinationMac: HOST },
    { ...good[0], vlan: 3 },
  ];
  const [back, on] = pass(0, damaged, ...bad.map(incoming), ...good.map(incoming));
  const outgoing = (fields) => incoming({ ...fields, sourceMac: macs[1], destinationMac: GATEWAY, ttl: 63 });
  expect([back, hex(on)]).toEqual([[], hex(good.map(outgoing))]);
  expect(router.drops).toEqual({ badHeader: 1, expired: 2, noRoute: 2, notForUs: 2, unresolved: 0 });
});

test("a packet waits for ARP, and a host that never answers cannot use up the buffers", async () => {
  const { router, pass, macs } = await start();
  const packet = (destination) => buildFrame({ destinationMac: macs[0], destination, length: 60 });
  const [, [request]] = pass(0, packet("10.0.1.7"));
  expect([request.subarray(12, 14), request.subarray(38, 42)]).toEqual([Uint8Array.of(8, 6), ipBytes("10.0.1.7")]);
  const reply = request.slice().fill(2, 21, 22);
  reply.set([...macBytes(HOST), ...ipBytes("10.0.1.7")], 22);
  expect(pass(1, reply)[1].map((frame) => frame.subarray(0, 6))).toEqual([macBytes(HOST)]);
  for (let round = 0; round < 8; round++) pass(0, ...Array(64).fill(packet("10.0.1.8")));
  expect(router.drops.unresolved).toBe(512);
});

test("no damaged message makes it throw", async () => {
  const { pass, macs } = await start();
  const seeds = ["10.0.0.9", "2001:db8::9"].flatMap((destination) => [
    pass(0, buildFrame({ destinationMac: macs[0], destination }))[0][0],
    ...[8, 128].map((type) => {
      const ping = { protocol: "icmp", payload: Uint8Array.of(type, 0, 0, 0, 0, 0, 0, 0) };
      return buildFrame({ ...ping, destinationMac: macs[0], destination: destination.replace(/9$/, "1") });
    }),
  ]);
  const edits = fc.array(fc.tuple(fc.integer({ min: 12, max: 85 }), fc.nat(255)), { maxLength: 3 });
  const property = fc.property(
    fc.constantFrom(...seeds),
    edits,
    fc.integer({ min: 30, max: 120 }),
    (seed, list, end) => {
      const frame = seed.slice(0, end);
      for (const [at, byte] of list) frame[at] = byte;
      expect(pass(0, frame).flat().length).toBeLessThan(256);
    },
  );
  fc.assert(property, { seed: 12, numRuns: 500 });
});
