import { expect, test } from "vitest";
import { newHost, runModule } from "./lab.js";

const UP = "ip link set tap0 address 02:00:00:00:00:02 up; ip address add 192.0.2.2/24 dev tap0";
/** Built by hand, so that these tests run on any release. The card fills in its lengths and checksums. */
const UDP_HEADERS = "020000000002020000000001080045000000000040004011" + "0000c0000201c0000202" + "0400270f00000000";

test.each([64, 65, 129, 400])("the host gets all %i segments of a UDP packet", async (segments) => {
  const host = await newHost();
  const body = `
    const nic = await createNic({ wire: createTapWire("tap0") });
    sh("${UP}");
    const socket = (await import("node:dgram")).createSocket({ type: "udp4", recvBufferSize: 1 << 20 }).bind(9999);
    const lengths = [];
    await new Promise((resolve) => socket.on("message", ({ length }) => lengths.push(length)).on("listening", resolve));
    const burst = nic.createBurst(2);
    const frame = (bytes) => Buffer.concat([Buffer.from("${UDP_HEADERS}", "hex"), Buffer.alloc(bytes)]);
    burst.push(frame(100 * ${segments}), { mss: 100 });
    burst.push(frame(60), { mss: 30 });
    nic.tx[0].send(burst);
    await until(() => (nic.poll(), lengths.at(-1) === 30));
    socket.close();
    await nic.close();
    return lengths.filter((length) => length === 100).length;`;
  expect(await runModule(host, body)).toBe(segments);
});

test("a frame that the TAP refuses is a named drop", async () => {
  const body = `
    const nic = await createNic({ wire: createTapWire("tap0") });
    const burst = nic.createBurst(1);
    burst.push(Buffer.alloc(60, 2));
    nic.tx[0].send(burst);
    nic.poll();
    await nic.close();
    return dropsOf(nic);`;
  expect(await runModule(await newHost(), body)).toEqual({ wireRefused: 1 });
});

test("a multi_queue TAP carries frames, and is not shared with another process", async () => {
  const host = await newHost();
  await host.run(`ip tuntap add tap0 mode tap multi_queue; ${UP}`);
  const body = `
    const nic = await createNic({ wire: createTapWire("tap0") });
    const second = await Promise.resolve().then(() => createTapWire("tap0")).catch(({ message }) => message);
    const burst = nic.createBurst(1);
    await until(() => (sh("ping -c 1 -W 0.01 192.0.2.1 || true"), nic.poll(), nic.rx[0].receive(burst)));
    const type = Buffer.from(burst.bytes(0)).readUInt16BE(12);
    await nic.close();
    return [type, second];`;
  expect(await runModule(host, body)).toEqual([0x0806, expect.stringContaining("another process is using it")]);
});

test.each(["await nic.close()", "console.log(null); process.exit()"])(
  "a persistent TAP is left as it was after %s",
  async (end) => {
    const host = await newHost();
    const describe = () =>
      host.run("ethtool -k tap0 | cut -d' ' -f1,2; ip -details link show tap0 | grep -o 'tun .* persist on'");
    await host.run("ip tuntap add tap0 mode tap");
    const before = await describe();
    await runModule(host, `const nic = await createNic({ wire: createTapWire("tap0") }); ${end};`);
    expect(await describe()).toBe(before);
  },
);
