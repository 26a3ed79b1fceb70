// Packets whose checksum covers other addresses than those in the IP header.
import { spawnSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { buildFrame, type FrameSpec, ipAddress, pattern, routingHeader } from "../support/frames.js";
import { clockedNic, cut, drain, hex, openNic, roundTrip } from "../support/nic.js";
import { concat, dissect, Extension, l4ChecksumOffset, padded, viewOf } from "../support/reference.js";

const [NOP, LOOSE, RECORD, STRICT] = [1, 131, 7, 137];
const HOPS = ["198.51.100.1", "203.0.113.9"];
const [HOME, FINAL] = ["2001:db8:aaaa::77", "2001:db8::1234:5678"];

const route = (type: number, pointer: number) => [type, 11, pointer, ...concat(...HOPS.map(ipAddress))];
const home = { type: Extension.destination, body: concat([0, 1, 1, 0, 0xc9, 16], ipAddress(HOME)) };

function rpl(elided: number, segmentsLeft = 2) {
  const addresses = concat(...["2001:db8::9", FINAL].map((address) => ipAddress(address).subarray(elided)));
  const padding = -addresses.length & 7;
  const start = [3, segmentsLeft, elided * 0x11, padding << 4, 0, 0];
  return { type: Extension.routing, body: concat(start, addresses, new Uint8Array(padding)) };
}

/** Each has what is added to the IP header, and the addresses that the checksum then covers. */
const CASES: [string, FrameSpec, FrameSpec][] = [
  ["a loose source route", { ipOptions: [NOP, ...route(LOOSE, 4)] }, { dst: HOPS[1] }],
  ["a strict source route with one hop left", { ipOptions: [...route(STRICT, 8), 0] }, { dst: HOPS[1] }],
  ["a source route behind another option", { ipOptions: [0x94, 4, 0, 0, ...route(LOOSE, 4), 0] }, { dst: HOPS[1] }],
  ["a finished source route", { ipOptions: [NOP, ...route(LOOSE, 12)] }, {}],
  ["a recorded route", { ipOptions: [NOP, ...route(RECORD, 4)] }, {}],
  ["a home address", { ip: 6, extensions: [home] }, { ip: 6, src: HOME }],
  [
    "a home address and a route",
    { ip: 6, extensions: [routingHeader(4, 1, [FINAL, "2001:db8::2"]), home] },
    { ip: 6, src: HOME, dst: FINAL },
  ],
  ...[0, 5, 8, 11].map((elided): [string, FrameSpec, FrameSpec] => [
    `an RPL route that leaves out ${elided} bytes`,
    { ip: 6, extensions: [rpl(elided)] },
    { ip: 6, dst: FINAL },
  ]),
  ["a finished RPL route", { ip: 6, extensions: [rpl(8, 0)] }, { ip: 6 }],
];

/** A frame with `extras`, and the checksum of a plain frame between `ends`. */
function frameOf(extras: FrameSpec, ends: FrameSpec, spec: FrameSpec) {
  const [frame, plain] = [buildFrame({ ...spec, ...extras }), buildFrame({ ...spec, ...ends })];
  const checksum = viewOf(plain).getUint16(l4ChecksumOffset(dissect(plain)));
  viewOf(frame).setUint16(l4ChecksumOffset(dissect(frame)), checksum);
  return padded(frame);
}

describe.each(["split", "single"])("with %s queues", (queueModel) => {
  test("Rx, Tx and segmentation use the final addresses", async () => {
    const nic = await openNic({ queueModel });
    for (const [name, extras, ends] of CASES) {
      for (const l4 of ["tcp", "udp"] as const) {
        const payload = pattern(301);
        const sound = frameOf(extras, ends, { l4, payload });
        const spoiled = sound.slice();
        spoiled[l4ChecksumOffset(dissect(sound))] ^= 1;
        const verdicts = roundTrip(nic, [sound, spoiled]).map(({ l4Checksum }) => l4Checksum);
        expect(verdicts, name).toEqual(["good", "bad"]);
        expect(hex(roundTrip(nic, [spoiled], { checksum: true })), name).toEqual(hex([sound]));
        const segments = cut(payload, [100]).map((piece, at) =>
          frameOf(extras, ends, { l4, payload: piece, id: 1 + at, seq: 1 + 100 * at }),
        );
        expect(hex(roundTrip(nic, [spoiled], { mss: 100 })), name).toEqual(hex(segments));
      }
    }
  });
});

test("a merged packet's checksum does too", async () => {
  const { nic, clock } = await clockedNic({ coalescing: true });
  for (const [name, extras, ends] of CASES.filter(([, { ip }]) => ip === 6)) {
    const whole = frameOf(extras, ends, { l4: "tcp", payload: 300 });
    const early = roundTrip(nic, [whole], { mss: 100 });
    clock.now += 1e6;
    expect(hex([...early, ...drain(nic)]), name).toEqual(hex([whole]));
  }
});

const hasTshark = spawnSync("tshark", ["--version"]).status === 0;
if (!hasTshark) process.stderr.write("Skipped the pseudo-header's check against tshark: it is not installed\n");

test.runIf(hasTshark)("tshark finds the frames that these tests expect good", () => {
  const words = (...values: number[]) => new Uint8Array(Uint32Array.from(values).buffer);
  const frames = CASES.map(([, extras, ends]) => frameOf(extras, ends, { l4: "tcp", payload: 30 }));
  const records = frames.map((frame) => concat(words(0, 0, frame.length, frame.length), frame));
  const input = concat(words(0xa1b2c3d4, 0x40002, 0, 0, 0xffff, 1), ...records);
  const command = "cat | tshark -n -r - -o tcp.check_checksum:TRUE -T fields -e tcp.checksum.status";
  const { stdout } = spawnSync("sh", ["-c", command], { input, encoding: "utf8" });
  expect(stdout.trim().split("\n")).toEqual(frames.map(() => "1"));
});
