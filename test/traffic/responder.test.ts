import fc from "fast-check";
import { expect, test } from "vitest";
import { parseRange } from "../../src/traffic/addresses.js";
import { Responder } from "../../src/traffic/responder.js";
import { buildFrame, ethernetFrame, ipAddress } from "../support/frames.js";
import { hex, openNic } from "../support/nic.js";
import { be16, concat, EtherType, fromHex, internetChecksum } from "../support/reference.js";

const OURS = "02:00:00:00:00:aa";
const THEIRS = "02:00:00:00:00:bb";
const NOBODY = "00:00:00:00:00:00";
const EVERYONE = "ff:ff:ff:ff:ff:ff";
const macBytes = (mac) => fromHex(mac.replaceAll(":", ""));
const range = (text) => parseRange("address", text);

function arp(operation, [senderMac, sender], [targetMac, target], vlans = []) {
  const ends = [macBytes(senderMac), ipAddress(sender), macBytes(targetMac), ipAddress(target)];
  const spec = { srcMac: senderMac, dstMac: targetMac === NOBODY ? EVERYONE : targetMac, vlans };
  return ethernetFrame(EtherType.arp, concat(fromHex("000108000604"), be16(operation), ...ends), spec);
}

function icmpv6(srcMac, dstMac, src, dst, body, hopLimit = 255) {
  const addresses = concat(ipAddress(src), ipAddress(dst));
  body.set(be16(internetChecksum(concat(addresses, be16(body.length), [0, 58], body))), 2);
  const header = concat([0x60, 0, 0, 0], be16(body.length), [58, hopLimit], addresses);
  return ethernetFrame(EtherType.ipv6, concat(header, body), { srcMac, dstMac });
}

const solicitation = (target, mac?) =>
  concat([135, 0, 0, 0, 0, 0, 0, 0], ipAddress(target), mac ? concat([1, 1], macBytes(mac)) : []);
const advertisement = (target, mac) => concat([136, 0, 0, 0, 0x60, 0, 0, 0], ipAddress(target), [2, 1], macBytes(mac));

async function station(options = {}) {
  const nic = await openNic();
  const responder = new Responder(nic, { mac: OURS, ...options });
  const burst = nic.createBurst(16);
  const take = () => {
    const frames = Array.from({ length: burst.length }, (_, at) => burst.bytes(at).slice());
    burst.free();
    return hex(frames);
  };
  const answer = (...frames) => {
    for (const frame of frames) expect(burst.push(frame)).toBe(true);
    expect(responder.answer(burst) + burst.length).toBe(frames.length);
    return take();
  };
  const ask = (tags = new Uint8Array()) => {
    responder.askForGateway(burst, tags);
    return take();
  };
  return { responder, answer, ask };
}

test("ARP is answered for its own addresses only, behind the asker's tags", async () => {
  const { answer } = await station({ addresses: [range("10.0.0.2-10.0.0.4"), range("10.1.0.0/24")] });
  const asked = ["10.0.0.1", "10.0.0.2", "10.0.0.4", "10.0.0.5", "10.1.0.255", "10.1.1.0"];
  const replies = answer(...asked.map((ip) => arp(1, [THEIRS, "10.0.0.9"], [NOBODY, ip], [7])));
  const owned = ["10.0.0.2", "10.0.0.4", "10.1.0.255"];
  expect(replies).toEqual(hex(owned.map((ip) => arp(2, [OURS, ip], [THEIRS, "10.0.0.9"], [7]))));
});

test("a host that checks or announces its own address is left in peace", async () => {
  const { answer } = await station();
  const probes = ["0.0.0.0", "10.0.0.9"].map((from) => arp(1, [THEIRS, from], [NOBODY, "10.0.0.9"]));
  const check = icmpv6(THEIRS, "33:33:ff:00:00:09", "::", "ff02::1:ff00:9", solicitation("2001:2::9"));
  expect(answer(...probes, check)).toEqual([]);
  expect(answer(arp(1, [THEIRS, "10.0.0.9"], [NOBODY, "10.7.7.7"]))).toHaveLength(1);
});

test("a solicitation gets an advertisement, unless it has crossed a router", async () => {
  const { answer } = await station({ addresses: [range("2001:2::2")] });
  const ask = (body, hopLimit?) => icmpv6(THEIRS, "33:33:ff:00:00:02", "fe80::9", "ff02::1:ff00:2", body, hopLimit);
  const reply = icmpv6(OURS, THEIRS, "2001:2::2", "fe80::9", advertisement("2001:2::2", OURS));
  expect(answer(ask(solicitation("2001:2::2", THEIRS)), ask(solicitation("2001:2::2")))).toEqual(hex([reply, reply]));
  expect(answer(ask(solicitation("2001:2::2"), 254), ask(solicitation("2001:3::2")))).toEqual([]);
});

test("ping is answered with its own data", async () => {
  const { answer } = await station();
  const echo = (type) => concat([type, 0, 0, 0, 1, 2, 3, 4], new Uint8Array(3001).fill(7));
  expect(answer(icmpv6(THEIRS, OURS, "2001:2::9", "2001:2::2", echo(128), 3))).toEqual(
    hex([icmpv6(OURS, THEIRS, "2001:2::2", "2001:2::9", echo(129), 64)]),
  );
  const echo4 = (type, spec) => {
    const payload = echo(type);
    payload.set(be16(internetChecksum(payload)), 2);
    return buildFrame({ l4: 1, payload, ...spec });
  };
  expect(answer(echo4(8, { srcMac: THEIRS, dstMac: OURS, src: "10.0.0.9", dst: "10.0.0.2", ttl: 3 }))).toEqual(
    hex([echo4(0, { srcMac: OURS, dstMac: THEIRS, src: "10.0.0.2", dst: "10.0.0.9", ttl: 64 })]),
  );
});

test("the gateway is asked for and learned, and never impersonated", async () => {
  const four = await station({ addresses: [range("10.0.0.0/24")], gateway: range("10.0.0.1") });
  expect(four.ask(fromHex("81000007"))).toEqual(hex([arp(1, [OURS, "10.0.0.0"], [NOBODY, "10.0.0.1"], [7])]));
  expect(four.answer(arp(1, [THEIRS, "10.0.0.9"], [NOBODY, "10.0.0.1"]))).toEqual([]);
  expect(four.responder.gatewayMac).toBeUndefined();
  four.answer(arp(2, [THEIRS, "10.0.0.1"], [OURS, "10.0.0.0"]));
  expect(four.responder.gatewayMac).toBe(THEIRS);

  const gateway = "2001:2::a1:b2c3";
  const six = await station({ addresses: [range("2001:2::2")], gateway: range(gateway) });
  const asked = icmpv6(OURS, "33:33:ff:a1:b2:c3", "2001:2::2", "ff02::1:ffa1:b2c3", solicitation(gateway, OURS));
  expect(six.ask()).toEqual(hex([asked]));
  six.answer(icmpv6("02:00:00:00:00:cc", OURS, gateway, "2001:2::2", advertisement(gateway, THEIRS)));
  expect(six.responder.gatewayMac).toBe(THEIRS);
});

test("a request that is cut short gets no answer", async () => {
  const { answer } = await station();
  const requests = [
    arp(1, [THEIRS, "10.0.0.9"], [NOBODY, "10.0.0.2"], [1, 2]),
    icmpv6(THEIRS, OURS, "fe80::9", "2001:2::2", solicitation("2001:2::2", THEIRS)),
    buildFrame({ l4: "icmp" }),
  ];
  for (const request of requests) {
    expect(answer(request)).toHaveLength(1);
    const isSilent = (length) => answer(request.subarray(0, length)).length === 0;
    fc.assert(fc.property(fc.integer({ min: 1, max: request.length - 1 }), isSilent), { seed: 1 });
  }
});

test.each([
  ["10.0.0", "is not an IP address"],
  ["10.0.0.0/33", "is not an IP address"],
  ["10.0.0.9-10.0.0.1", "ends before it starts"],
  ["2001:2::/64", "has more than 16777216 addresses"],
  ["2001:2::ffff:ffff-2001:2::1:0:0", "differ before their last 32 bits"],
])("the range %s is refused", (text, problem) => {
  expect(() => range(text)).toThrow(problem);
});
