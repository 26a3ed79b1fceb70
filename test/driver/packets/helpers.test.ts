import { SocketAddress } from "node:net";
import fc from "fast-check";
import { expect, test } from "vitest";
import { buildFrame, ipBytes, macBytes, mendChecksum, readIp, readMac } from "../../../src/index.js";
import { hex, openNic, roundTrip } from "../../support/nic.js";
import { verifyChecksums } from "../../support/reference.js";

const viewOf = (bytes: Uint8Array) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
const half = fc.oneof(fc.constantFrom(0, 0xffff), fc.nat(0xffff));

test("IPv6 text is what inet_ntop writes, and reads back", () => {
  const groups = fc.array(fc.oneof({ weight: 2, arbitrary: fc.constant(0) }, half), { minLength: 8, maxLength: 8 });
  const property = fc.property(groups, (values) => {
    // inet_ntop still writes the IPv4-compatible addresses, which RFC 4291 withdrew, with dots.
    fc.pre(values.slice(0, 6).some(Boolean) || values[6] === 0);
    const address = values.map((value) => value.toString(16)).join(":");
    const text = readIp(viewOf(ipBytes(address)), 0, 6);
    expect(text).toBe(new SocketAddress({ address, family: "ipv6" }).address);
    expect(ipBytes(text)).toEqual(ipBytes(address));
  });
  fc.assert(property, { seed: 12, numRuns: 1000 });
});

test("a built frame has its fields where the RFCs put them", () => {
  const frame = buildFrame({ source: "10.0.0.1", destinationMac: "AA-00-00-00-00-07", destinationPort: 53, vlan: 5 });
  expect(hex([frame])).toEqual([
    "aa0000000007020000000001810000050800" + "4500001c0000400040116ece0a000001c0000202" + "0400003500082fa6",
  ]);
  expect([readMac(viewOf(frame), 0), readIp(viewOf(frame), 30, 4)]).toEqual(["aa:00:00:00:00:07", "10.0.0.1"]);
  const ping = buildFrame({ protocol: "icmp", payload: Uint8Array.of(8, 0, 9, 9, 0, 1, 0, 2) });
  expect(hex([ping.subarray(34)])).toEqual(["0800f7fc00010002"]);
  const ping6 = buildFrame({ source: "::1", destination: "::2", protocol: "icmp", payload: Uint8Array.of(128) });
  expect([ping6[20], hex([ping6.subarray(54)])]).toEqual([58, ["80007fbe"]]);
});

test("the card finds a built frame good, and a mended one equals one that is built anew", async () => {
  const nic = await openNic();
  const fields = fc.record({
    protocol: fc.constantFrom("tcp", "udp"),
    destination: fc.constantFrom("203.0.113.9", "2001:db8::9"),
    sourcePort: half,
    destinationPort: half,
    sequence: fc.nat(0x7fffffff).map((value) => 2 * value),
    payload: fc.uint8Array({ maxLength: 30 }),
    length: fc.integer({ min: 110, max: 300 }),
  });
  const property = fc.property(fields, half, half, (chosen, sourcePort, destinationPort) => {
    const frame = buildFrame(chosen);
    expect([frame.length, verifyChecksums(frame).l4]).toEqual([chosen.length, "good"]);
    expect(roundTrip(nic, [frame])).toMatchObject([{ l4: chosen.protocol, l4Checksum: "good" }]);
    const [view, ports] = [viewOf(frame), chosen.destination.includes(":") ? 54 : 34];
    const field = ports + (chosen.protocol === "tcp" ? 16 : 6);
    const after = (sourcePort << 16) | destinationPort;
    const mended = mendChecksum(view.getUint16(field), view.getUint32(ports), after);
    view.setUint16(field, chosen.protocol === "udp" ? mended || 0xffff : mended);
    view.setInt32(ports, after);
    expect(frame).toEqual(buildFrame({ ...chosen, sourcePort, destinationPort }));
  });
  fc.assert(property, { seed: 12, numRuns: 150 });
});

test("mending gives 0 in the example of RFC 1624, section 4", () => {
  expect(mendChecksum(0xdd2f, 0x5555, 0x3285)).toBe(0);
});

test.each([
  [() => ipBytes("10.0.0.256"), '"10.0.0.256" is not an IPv4 address'],
  [() => ipBytes("1::2::3"), "is not an IPv6 address"],
  [() => ipBytes(7), "must be a string"],
  [() => macBytes("02:00"), "is not a MAC address"],
  [() => readIp(new DataView(new ArrayBuffer(16)), 1, 6), "offset must be a whole number from 0 to 0"],
  [() => readIp(new DataView(new ArrayBuffer(16)), 0), "version must be 4 or 6"],
  [() => readMac(new Uint8Array(6), 0), "must be a DataView"],
  [() => buildFrame({ source: "::1", destination: "10.0.0.1" }), "must both be IPv4, or both IPv6"],
  [() => buildFrame({ length: 41 }), "length: must be a whole number from 42 to 65549"],
  [() => buildFrame({ payload: new Uint8Array(65_508) }), "do not fit one IP packet"],
  [() => buildFrame({ port: 1 }), "port"],
])("a wrong argument is named: %#", (call, message) => expect(call).toThrow(message));
