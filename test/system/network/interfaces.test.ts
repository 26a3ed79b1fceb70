import { createHash } from "node:crypto";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { createCaptureWriter } from "../../../src/capture/index.js";
import { buildFrame } from "../../../src/index.js";
import { loadFrames } from "../../capture/files.js";
import { hex } from "../../support/nic.js";
import type { Host } from "../vm/rig/host.js";
import { joinByVeth, newHost, runModule, SPLITQ, startForward, summaryOf } from "./lab.js";

const TCP_BYTES = 20 << 20;

async function ping(host: Host, address: string, size = 56) {
  const report = await host.run(`ping -q -A -w 30 -c 20 -s ${size} ${address}`);
  // With a deadline, ping goes on until it has this many replies, and more may be on their way.
  expect(Number(/(\d+) received/.exec(report)[1])).toBeGreaterThanOrEqual(20);
  expect(report).not.toMatch(/duplicates|corrupted|errors/);
}

/** Sends bytes whose digest is known, and returns the digest of those that arrive. */
async function digestOverTcp(from: Host, to: Host, address: string): Promise<string> {
  const server = to.start(
    process.execPath,
    "--eval",
    `const server = net.createServer(async (socket) => {
      const hash = require("crypto").createHash("sha1");
      for await (const chunk of socket) hash.update(chunk);
      console.log("digest", hash.digest("hex"));
      server.close();
    }).listen(5000, "${address}", () => console.log("listening"));`,
  );
  await server.expect(/listening/);
  await from
    .start(process.execPath, "--eval", `net.connect(5000, "${address}").end(Buffer.alloc(${TCP_BYTES}, "seven b"))`)
    .finished();
  return (await server.expect(/digest (\w+)/))[1];
}

/** Two hosts of one subnet, with `forward` between them. */
async function bridged(kind: string, settings = "") {
  const [left, middle, right] = await Promise.all([true, false, true].map((ipv6) => newHost({ ipv6 })));
  for (const [index, host] of [left, right].entries()) {
    await joinByVeth(middle, `side${index}`, host, "eth0", settings);
    await host.run(
      `ip address add 192.0.2.${index + 1}/24 dev eth0; ip address add 2001:db8::${index + 1}/64 dev eth0 nodad`,
    );
  }
  return { left, right, forward: await startForward(middle, [`${kind}:side0`, `${kind}:side1`]) };
}

async function vethPair(settings = ""): Promise<Host> {
  const host = await newHost();
  await joinByVeth(host, "near", host, "far", settings);
  return host;
}

describe.each([
  ["interface", "createInterfaceWire"],
  ["xdp", "createXdpWire"],
])("%s", (kind, create) => {
  test("the kernel pings and runs TCP through forward, with a veth's default offloads", async () => {
    const { left, right, forward } = await bridged(kind);
    const digest = createHash("sha1").update(Buffer.alloc(TCP_BYTES, "seven b")).digest("hex");
    await ping(left, "192.0.2.2");
    await ping(right, "2001:db8::1", 4000);
    expect(await digestOverTcp(left, right, "192.0.2.2")).toBe(digest);
    expect(await digestOverTcp(right, left, "2001:db8::1")).toBe(digest);
    for (const host of [left, right]) expect(await host.run("nstat -asz TcpInCsumErrors")).toMatch(/Errors +0 /);
    const { drops, received } = await forward.stop();
    expect(received).toBeGreaterThan((2 * TCP_BYTES) / 1500);
    // TCP probes for the rate at which rings overflow.
    expect({ noBuffer: 0, queueStopped: 0, ...drops }).toEqual({
      noBuffer: expect.any(Number),
      queueStopped: expect.any(Number),
    });
  });

  test("echo answers the kernel's ARP, neighbour discovery and jumbo pings, on every queue", async () => {
    const [host, far] = await Promise.all([newHost({ ipv6: true }), newHost()]);
    await joinByVeth(host, "eth0", far, "eth0", "mtu 9000 numrxqueues 4 numtxqueues 4");
    await host.run("ip address add 192.0.2.1/24 dev eth0; ip address add 2001:db8::1/64 dev eth0 nodad");
    await startForward(
      far,
      [`${kind}:eth0`],
      "--mode",
      "echo",
      "--address",
      "192.0.2.8/29",
      "--address",
      "2001:db8::2",
    );
    // The flow's hash picks the queue.
    for (let station = 9; station < 15; station++) await ping(host, `192.0.2.${station}`, 8972);
    await ping(host, "2001:db8::2");
    await expect(host.run("ping -c 1 -W 0.2 192.0.2.7")).rejects.toThrow(" 0 received");
  });

  test("frames arrive as they were sent, with their VLAN tags", async () => {
    const host = await vethPair();
    const tagged = (vlan, length) => Buffer.from(buildFrame({ vlan, length }));
    const twice = Buffer.concat([
      tagged(5, 100).subarray(0, 12),
      Buffer.of(0x88, 0xa8, 0xe0, 7),
      tagged(5, 100).subarray(12),
    ]);
    const frames = [buildFrame({ length: 1514 }), tagged(0, 64), tagged(0xb00a, 1518), twice];
    const writer = await createCaptureWriter(join(host.folder, "in.pcap"));
    for (const frame of [...frames, buildFrame({ length: 1515 })]) writer.write(frame);
    await writer.close();
    const sink = await startForward(host, [`${kind}:far`], "--mode", "sink", "--capture", "out.pcap");
    const sent = await host.run(`${SPLITQ.join(" ")} forward --json --wire capture:in.pcap --wire ${kind}:near`);
    await sink.process.expect(/rx [0.]*[1-9]/);
    await sink.stop();
    expect(hex(await loadFrames(join(host.folder, "out.pcap")))).toEqual(hex(frames));
    expect(summaryOf(sent).drops).toEqual({ oversize: 1 });
  });

  test.each([0, 1])(
    "every frame is received or counted when the kernel's ring overflows, with %i workers",
    async (workers) => {
      const body = `
      const [from, to] = [await createNic({ wire: ${create}("near") }), await createNic({ wire: ${create}("far"), workers: ${workers} })];
      const burst = from.createBurst(100);
      for (let sent = 0; sent < 20_000; sent += await from.tx[0].sendAll(burst)) while (burst.push(buildFrame({ length: 200 })));
      await until(() => (from.poll(), to.poll(), Number(sh("ip -j -s link show near").match(/"tx":\\{"bytes":\\d+,"packets":(\\d+)/)[1]) + (dropsOf(from).wireRefused ?? 0) >= 20_000));
      await Promise.all([from.close(), to.close()]);
      return { ...dropsOf(from), ...dropsOf(to) };`;
      const drops: Record<string, number> = await runModule(await vethPair(), body);
      expect(drops.noBuffer).toBeGreaterThan(0);
      expect(Object.values(drops).reduce((sum, count) => sum + count)).toBe(20_000);
    },
  );

  test("a frame that the far end will never take is counted, and the next goes", async () => {
    const host = await vethPair();
    await host.run("ip link set far mtu 1000");
    const body = `
      const [from, to] = [await createNic({ wire: ${create}("near") }), await createNic({ wire: createInterfaceWire("far") })];
      const [outgoing, incoming] = [from.createBurst(4), to.createBurst(4)];
      for (const length of [100, 1400, 1400, 200]) outgoing.push(buildFrame({ length }));
      from.tx[0].send(outgoing);
      await until(() => (from.poll(), to.poll(), to.rx[0].receive(incoming), incoming.length === 2));
      const lengths = [incoming.byteLength(0), incoming.byteLength(1)];
      await Promise.all([from.close(), to.close()]);
      return [lengths, dropsOf(from)];`;
    expect(await runModule(host, body)).toEqual([[100, 200], { wireRefused: 2 }]);
  });

  test("the wire passes to a restored NIC", async () => {
    const body = `
      const wire = ${create}("near");
      let nic = await createNic({ wire });
      const far = await createNic({ wire: createInterfaceWire("far") });
      const cross = async (from, to) => {
        const [outgoing, incoming] = [from.createBurst(300), to.createBurst(300)];
        while (outgoing.push(buildFrame({ length: 99 })));
        await from.tx[0].sendAll(outgoing);
        await until(() => (from.poll(), to.poll(), to.rx[0].receive(incoming), incoming.length === 300));
        incoming.free();
      };
      for (let life = 0; life < 3; life++) {
        await cross(nic, far);
        await cross(far, nic);
        const former = nic;
        ({ nic } = await restoreNic(await snapshotNic(former), { wire }));
        await former.close();
      }
      await Promise.all([nic.close(), far.close()]);
      return [far.counters().rx.packets, dropsOf(nic)];`;
    expect(await runModule(await vethPair(), body)).toEqual([900, {}]);
  });

  test("the link follows the carrier, and the interface's end is a failure", async () => {
    const host = await vethPair();
    const { process } = await startForward(host, [`${kind}:near`]);
    for (const [command, line] of [
      ["set far down", /has no link: near has no carrier/],
      ["set near down", /near is down: bring it up with "ip link set near up"/],
      ["set near up; ip link set far up", /near is up/],
      ["delete near", /splitq: the interface near has gone/],
    ] as const) {
      await host.run(`ip link ${command}`);
      await process.expect(line);
    }
    expect(await process.exited).toBe(1);
  });

  test("the interface is left as it was found, even by a process that is killed", async () => {
    const host = await vethPair();
    const describeBoth = () =>
      host.run("for name in near far; do ip -details link show $name | tail -n +2; ethtool -k $name; done");
    const before = await describeBoth();
    const { process } = await startForward(host, [`${kind}:near`]);
    expect(await describeBoth()).toContain("promiscuity 1");
    await process.stop("SIGKILL");
    await expect.poll(describeBoth, { timeout: 30_000 }).toBe(before);
  });

  test.each([
    [[], "missing", /there is no interface missing; "ip link" lists/],
    [[], "tun0", /tun0 does not carry Ethernet frames/],
    [
      ["setpriv", "--bounding-set=-net_raw"],
      "near",
      /interface near.*: not permitted; run as root, or with .*CAP_NET_RAW/,
    ],
  ])("%j on %s names the cause", async (prefix, name, message) => {
    const host = await vethPair();
    await host.run("ip tuntap add tun0 mode tun");
    const command = host.start(...prefix, ...SPLITQ, "forward", "--wire", `${kind}:${name}`);
    expect([await command.exited, command.output]).toEqual([1, expect.stringMatching(message)]);
  });
});

test("a second XDP wire on an interface is refused", async () => {
  const body = `
    const wire = createXdpWire("near");
    const refusal = await Promise.resolve().then(() => createXdpWire("near")).catch(({ message }) => message);
    await wire.close();
    await createXdpWire("near").close();
    return [wire.isZeroCopy, refusal];`;
  expect(await runModule(await vethPair(), body)).toEqual([
    false,
    expect.stringContaining("another XDP program or socket"),
  ]);
});
