import { ftruncateSync, openSync, readSync, writeSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { isReady, READABLE } from "../../src/linux/reactor.js";
import { createSealedFile } from "../../src/linux/shared-file.js";
import { libc } from "../../src/linux/system.js";
import { closeWhole, drain, drops, hex, roundTrip } from "../support/nic.js";
import * as mock from "./mock-memif.js";
import { newSocket } from "./sockets.js";
import { numbered } from "./traffic.js";

const { addRegion, addRing, descriptor, init, message, MockPeer } = mock;
const { BUFFERS, HEAD, NEXT, REGION_BYTES, TAIL, TO_CLIENT, TO_SERVER } = mock;
const FRAME = numbered(1, [100]);

async function server(options = {}) {
  const socket = newSocket();
  const card = await mock.openCard(socket, "server", options);
  onTestFinished(() => closeWhole(card.nic));
  const newClient = () => {
    const peer = MockPeer.client(socket, card.turn);
    onTestFinished(() => peer.close());
    return peer;
  };
  return { ...card, newClient, peer: newClient() };
}

async function client() {
  const card = await MockPeer.server(newSocket());
  onTestFinished(() => closeWhole(card.nic));
  onTestFinished(() => card.peer.close());
  return card;
}

function expectServed({ nic, newClient }) {
  const peer = newClient();
  peer.connect();
  peer.write(BUFFERS, FRAME);
  peer.publish(TO_SERVER, HEAD, 0, [descriptor({ length: FRAME.length })]);
  expect(hex(drain(nic))).toEqual(hex([FRAME]));
}

function unsealed(peer): number {
  const fd = peer.keep(libc().memfd_create("mock", 0));
  ftruncateSync(fd, REGION_BYTES);
  writeSync(fd, peer.read(0, BUFFERS));
  return fd;
}

describe("a server refuses a client that sends", () => {
  const after = (before) => (act) => (peer) => {
    before(peer);
    act(peer);
  };
  const connect = (peer) => peer.connect();
  const afterInit = after((peer) => peer.say(init()));
  const afterRegion = after(afterInit((peer) => peer.say(addRegion(), peer.memory)));
  const ring = (changes) => afterRegion((peer) => peer.say(addRing(TO_SERVER, changes), peer.eventfds[0]));
  const region = (changes, fdOf = (peer) => peer.memory) =>
    afterInit((peer) => peer.say(addRegion(changes), fdOf(peer)));

  test.each([
    ["a short message", (peer) => peer.say(init().subarray(0, 127)), "did not have 128 bytes"],
    ["a long message", (peer) => peer.say(Buffer.concat([init(), init()])), "did not have 128 bytes"],
    ["another version", (peer) => peer.say(init({ version: 0x100 })), "does not speak memif 2.0"],
    ["the IP mode", (peer) => peer.say(init({ mode: 1 })), "only the Ethernet mode"],
    ["a region first", (peer) => peer.say(addRegion(), peer.memory), "type 4 came out of turn"],
    ["CONNECT with no rings", afterInit((peer) => peer.say(message(mock.CONNECT))), "needs a ring each way"],
    ["a region with no file", afterInit((peer) => peer.say(addRegion())), "without its descriptor"],
    ["a region out of turn", region({ index: 1 }), "region 1 came out of turn"],
    ["a region longer than its file", region({ bytes: REGION_BYTES + 1 }), "is not a file of 65537 bytes"],
    ["an empty region", region({ bytes: 0 }), "is not a file of 0 bytes"],
    ["a region of 4 GiB", region({ bytes: 2 ** 32 }), "2147483648 bytes at most"],
    ["a region that can shrink", region({}, unsealed), "could shrink under us"],
    ["an eventfd as a region", region({}, (peer) => peer.eventfds[0]), "could shrink under us"],
    ["a ring past its region", ring({ offset: REGION_BYTES - 252 }), "not inside a region"],
    ["a ring in no region", ring({ region: 1 }), "not inside a region"],
    ["a ring at an odd address", ring({ offset: 1 }), "is not aligned"],
    ["a ring of 32,768 slots", ring({ log2Size: 15 }), "16384 slots at most"],
    ["a file as an eventfd", afterRegion((peer) => peer.say(addRing(TO_SERVER), peer.memory)), "is not an eventfd"],
    ["a wrong cookie", after((peer) => peer.write(TO_CLIENT, Buffer.alloc(4)))(connect), "has a wrong cookie"],
    ["more after CONNECT", after(connect)((peer) => peer.say(init())), "type 3 came out of turn"],
    [
      "a region that cannot be written",
      (peer) => {
        peer.memory = peer.keep(openSync(`/proc/self/fd/${peer.memory}`, "r"));
        peer.connect();
      },
      "cannot map shared memory",
    ],
    [
      "a 17th region",
      afterInit((peer) => {
        for (let index = 0; index <= 16; index++)
          peer.say(addRegion({ index }), peer.keep(createSealedFile("mock", REGION_BYTES)));
      }),
      "16 regions at most",
    ],
  ])("%s, and serves the next", async (_, act, reason) => {
    const card = await server();
    act(card.peer);
    expect([card.peer.reason, card.wire.whyDown]).toEqual(Array(2).fill(expect.stringContaining(reason)));
    expectServed(card);
  });
});

test("a server takes memory that can shrink if it is told to", async () => {
  const { nic, peer } = await server({ allowUnsealed: true });
  peer.memory = unsealed(peer);
  peer.connect();
  expect(nic.ports[0].linkUp).toBe(true);
});

test("clients that say nothing, or stop half way, keep nobody out", async () => {
  const card = await server();
  card.peer.say(init());
  for (let count = 0; count < 40; count++) card.newClient();
  expectServed(card);
});

test.each([
  ["lies in no region", [{ region: 1 }], "badDescriptor"],
  ["lies in region 65,535", [{ region: 0xffff }], "badDescriptor"],
  ["runs past its region", [{ offset: REGION_BYTES - 99, length: 100 }], "badDescriptor"],
  ["wraps around", [{ offset: 0xffff_fff0, length: 100 }], "badDescriptor"],
  ["is longer than any frame", [{ length: 20_000 }], "oversize"],
  ["is a chain longer than any frame", [{ flags: NEXT, length: 9000 }, { length: 9000 }], "oversize"],
  ["has a bad piece", [{ flags: NEXT }, { flags: NEXT, region: 3 }, {}], "badDescriptor"],
  ["is empty", [{ length: 0 }], "runt"],
])("a frame that %s is counted once, and its neighbours arrive", async (_, pieces, reason) => {
  const { nic, peer } = await server();
  const good = descriptor({ length: FRAME.length });
  peer.connect();
  peer.write(BUFFERS, FRAME);
  peer.publish(TO_SERVER, HEAD, 0, [good, ...pieces.map(descriptor), good]);
  expect([hex(drain(nic)), drops(nic)]).toEqual([hex([FRAME, FRAME]), { [reason]: 1 }]);
  expect(peer.read(TO_SERVER + TAIL, 2).readUInt16LE()).toBe(pieces.length + 2);
});

test("a chain is not followed past the head, and its flags are cleared for DPDK's sake", async () => {
  const { nic, peer } = await server();
  peer.connect();
  peer.publish(TO_SERVER, HEAD, 0, Array(mock.SLOTS).fill(descriptor({ flags: NEXT })));
  expect([drain(nic), drops(nic)]).toEqual([[], { badDescriptor: 1 }]);
  expect(peer.read(mock.descriptorAt(TO_SERVER, 0), 2).readUInt16LE()).toBe(0);
});

test.each([
  ["a head beyond the ring", (peer) => peer.publish(TO_SERVER, HEAD, mock.SLOTS + 1, [])],
  ["a buffer outside the region", (peer) => peer.publish(TO_CLIENT, HEAD, 0, [descriptor({ offset: REGION_BYTES })])],
  ["a buffer of no bytes", (peer) => peer.publish(TO_CLIENT, HEAD, 0, [descriptor({ length: 0 })])],
])("%s ends the connection", async (_, act) => {
  const card = await server();
  card.peer.connect();
  act(card.peer);
  roundTrip(card.nic, [FRAME]);
  card.peer.listen();
  expect([card.nic.ports[0].linkUp, card.peer.reason]).toEqual([false, expect.stringContaining("impossible counter")]);
  expectServed(card);
});

test("a server writes no byte outside the buffers that it is offered", async () => {
  const { nic, peer } = await server();
  peer.connect();
  const offsets = [1001, 2002, 3003];
  peer.publish(
    TO_CLIENT,
    HEAD,
    0,
    offsets.map((offset) => descriptor({ offset, length: 37, flags: NEXT })),
  );
  roundTrip(nic, [FRAME]);
  const wanted = Buffer.alloc(4000);
  for (const [index, offset] of offsets.entries())
    wanted.set(FRAME.subarray(37 * index, 37 * index + 37), offset - BUFFERS);
  expect(peer.read(BUFFERS, 4000)).toEqual(wanted);
  expect(peer.read(mock.descriptorAt(TO_CLIENT, 2), 16)).toEqual(descriptor({ offset: 3003, length: 26 }));
});

test("the peer gets an interrupt unless it has masked it, and a full eventfd does not hold the card up", async () => {
  const { nic, peer } = await server();
  const [, eventfd] = peer.eventfds;
  peer.connect();
  peer.publish(TO_CLIENT, HEAD, 0, Array(3).fill(descriptor()));
  for (const isMasked of [true, false]) {
    peer.write(TO_CLIENT + mock.FLAGS, Buffer.of(Number(isMasked)));
    roundTrip(nic, [FRAME]);
    expect(isReady(eventfd, READABLE)).toBe(!isMasked);
  }
  readSync(eventfd, Buffer.alloc(8));
  writeSync(eventfd, Buffer.from("feffffffffffffff", "hex"));
  roundTrip(nic, [FRAME]);
  expect(peer.read(TO_CLIENT + TAIL, 2).readUInt16LE()).toBe(3);
});

test("frames that a dead peer never took are counted", async () => {
  const { nic, peer, turn } = await client();
  peer.connect();
  roundTrip(nic, [FRAME, numbered(2, [600]), FRAME]);
  peer.publish(TO_SERVER, TAIL, 1, []);
  peer.close();
  turn();
  expect([nic.ports[0].linkUp, drops(nic)]).toEqual([false, { linkDown: 2 }]);
});

test("a client offers nothing before CONNECTED, and restores each descriptor that it offers again", async () => {
  const { nic, peer } = await client();
  for (const answer of [mock.hello(), ...Array(4).fill(message(mock.ACK))]) peer.say(answer);
  expect(peer.read(TO_CLIENT + HEAD, 2).readUInt16LE()).toBe(0);
  peer.say(message(mock.CONNECTED));
  const offered = peer.read(mock.descriptorAt(TO_CLIENT, 0), 16);
  peer.publish(TO_CLIENT, TAIL, 0, [descriptor({ region: 9, length: 1, offset: 5 })]);
  expect([drain(nic), drops(nic)]).toEqual([[], { badDescriptor: 1 }]);
  expect(peer.read(mock.descriptorAt(TO_CLIENT, 0), 16)).toEqual(offered);
  expect(peer.read(TO_CLIENT + HEAD, 2).readUInt16LE()).toBe(mock.SLOTS + 1);
});

test.each([
  [mock.hello(0x300), "does not speak memif 2.0"],
  [message(mock.CONNECTED), "type 7 came out of turn"],
  [message(mock.DISCONNECT, [6, 4, 0x4a325b1b]), 'the peer said "?[2J"'],
])("a client leaves a server that opens wrongly (%#)", async (first, reason) => {
  const { wire, peer } = await client();
  peer.say(first);
  expect(wire.whyDown).toContain(reason);
});
