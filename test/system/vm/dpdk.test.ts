import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { Lab } from "./lab.js";
import type { Guest } from "./rig/guest.js";
import { GUEST, HOST, ipv4, SOCKET, TAP } from "./rig/network.js";

const TAP_MAC = "02:00:00:00:00:fe";
const CARD = "0000:00:01.0";
const SINGLE = ",rx_single=1,tx_single=1";
const SCALAR = 64;
const AVX2 = 256;

/** An interactive testpmd in a guest, which sends every frame back to the host. */
class Testpmd {
  private constructor(private readonly guest: Guest) {}

  static async start(guest: Guest, model: string, simdBits: number, options: string): Promise<Testpmd> {
    await guest.run(`
      rm -f /tmp/commands /tmp/testpmd
      mkfifo /tmp/commands
      dpdk-testpmd $(for plugin in /usr/lib/dpdk/*; do echo -d $plugin; done) --no-telemetry -a ${CARD}${model} \\
        --log-level pmd.net.idpf.driver:notice --force-max-simd-bitwidth=${simdBits} -- \\
        --interactive --total-num-mbufs 16384 --no-mlockall --no-flush-rx --port-topology loop \\
        --eth-peer 0,${TAP_MAC} --forward-mode mac ${options} <>/tmp/commands >/tmp/testpmd 2>&1 &`);
    await guest.until("cat /tmp/testpmd; grep -q 'testpmd> ' /tmp/testpmd || ! pidof dpdk-testpmd");
    return new Testpmd(guest);
  }

  /** Runs commands, waits for the echo of one more, and returns the output so far. */
  async tell(...commands: string[]): Promise<string> {
    const marker = `set verbose 0 # ${Math.random()}`;
    await this.guest.run(
      `printf '%s\\n' ${[...commands, marker].map((line) => `'${line}'`).join(" ")} 1<>/tmp/commands`,
    );
    return this.guest.until(`cat /tmp/testpmd; grep -q '${marker}' /tmp/testpmd`);
  }

  /** Returns all the output. What commands print is buffered until now. */
  async quit(): Promise<string> {
    await this.guest.run("echo quit 1<>/tmp/commands");
    return this.guest.until("cat /tmp/testpmd; ! pidof dpdk-testpmd");
  }
}

describe("DPDK's testpmd", () => {
  let lab: Lab;
  let guest: Guest;
  let testpmd: Testpmd;

  /** The host fetches a file from itself over several connections, and every frame passes through testpmd. */
  async function expectTraffic(mtu: number, connections = 1): Promise<void> {
    const hash = lab.offerFile(2 / connections);
    const hashes = await lab.host.run(`
      ip link set ${TAP} mtu ${mtu}
      for connection in $(seq ${connections}); do busybox wget -qO- http://${ipv4(HOST)}/file | md5sum & done
      wait`);
    expect(hashes).toBe(`${hash}  -\n`.repeat(connections));
  }

  async function start(model: string, simdBits: number, options = ""): Promise<string> {
    testpmd = await Testpmd.start(guest, model, simdBits, options);
    const log = await testpmd.tell();
    const mac = /Port 0: (\S+)/.exec(log)?.[1];
    expect(mac, log).toBeDefined();
    await lab.host.run(`ip neighbour replace ${ipv4(GUEST)} lladdr ${mac} dev ${TAP}`);
    return log;
  }

  const countsOf = (log: string, name: string) =>
    [...log.matchAll(new RegExp(`${name}:\\s*(\\d+)`, "g"))].map(([, count]) => Number(count));

  beforeAll(async () => {
    lab = await Lab.start(["--socket", SOCKET, "--strict", "--commands"]);
    guest = await lab.boot({ kernel: "stable" });
    await guest.run(`
      echo 96 >/proc/sys/vm/nr_hugepages
      mkdir /tmp/huge
      mount -t hugetlbfs none /tmp/huge
      modprobe uio_pci_generic
      echo uio_pci_generic >/sys/bus/pci/devices/${CARD}/driver_override
      echo ${CARD} >/sys/bus/pci/drivers_probe`);
    // What the host sends to its own address leaves by the TAP, and is delivered only when it has come back.
    await lab.host.run(`
      ip link set ${TAP} address ${TAP_MAC}
      echo 1 >/proc/sys/net/ipv4/conf/${TAP}/accept_local
      ip route add ${ipv4(HOST)} via ${ipv4(GUEST)} dev ${TAP} table 100
      ip rule add priority 1 iif lo to ${ipv4(HOST)} table 100
      ip rule add priority 2 table local
      ip rule delete priority 0`);
  });
  afterEach(async () => {
    await testpmd.quit();
    // DPDK posts more Rx buffers than its completion ring holds, which a long enough burst brings out.
    expect(Object.keys(await lab.findings()).filter((rule) => rule !== "completionOverrun")).toEqual([]);
  });
  afterAll(() => lab?.host.close());

  test.each([
    { rx: "Split Scalar", tx: "Split Scalar", model: "", simdBits: SCALAR },
    { rx: "Single Scalar", tx: "Single Scalar", model: SINGLE, simdBits: SCALAR },
    { rx: "Single AVX2 Vector", tx: "Single AVX2 Vector", model: SINGLE, simdBits: AVX2 },
    { rx: "Split Scalar", tx: "Single AVX2 Vector", model: ",tx_single=1", simdBits: AVX2 },
  ])("forwards on four queues with $rx Rx and $tx Tx", async ({ rx, tx, model, simdBits }) => {
    const log = await start(model, simdBits, "--rxq 4 --txq 4");
    expect(log).toContain(`Using ${rx} Rx`);
    expect(log).toContain(`Using ${tx} Tx`);
    await testpmd.tell("start");
    await expectTraffic(1500, 16);
    // When a port stops, DPDK frees the buffers of its AVX2 Tx path a second time, and cannot be trusted afterwards.
    await testpmd.tell("stop", ...(simdBits === SCALAR ? ["port stop 0", "port start 0"] : []), "start");
    await expectTraffic(1500);
    await testpmd.tell("show port 0 rss-hash key", "show port 0 rss reta 64 (0xff)");
    const output = await testpmd.quit();
    expect(output).toMatch(/RSS key:\s+[0-9A-F]{104}\n[\s\S]*hash index=7, queue=3/);
    const [firstRun] = output.split("Accumulated forward statistics");
    expect(firstRun.split("Forward Stats for RX Port").length - 1, firstRun).toBeGreaterThan(1);
  });

  test.each([
    { name: "split", model: "" },
    { name: "single", model: SINGLE },
  ])("uses checksum offload, scattered Rx and TSO with $name queues", async ({ model }) => {
    // The offload masks are for checksums and scattering on Rx, and for chains of buffers on Tx.
    await start(model, SCALAR, "--max-pkt-len 9018 --rx-offloads 0x200e --tx-offloads 0x8000");
    await testpmd.tell("port stop 0", "set fwd csum", "csum set ip hw 0", "csum set tcp hw 0", "port start 0", "start");
    await expectTraffic(9000);
    await testpmd.tell("stop", "port stop 0", "tso set 1000 0", "port start 0", "clear port stats 0", "start");
    await expectTraffic(9000);
    await testpmd.tell("stop", "show port stats 0");
    const log = await testpmd.quit();
    expect([...countsOf(log, "Bad-ipcsum"), ...countsOf(log, "Bad-l4csum")], log).toEqual([0, 0, 0, 0]);
    const [received, sent] = ["RX-packets", "TX-packets"].map((name) => countsOf(log, name).at(-1));
    expect(sent, log).toBeGreaterThan(2 * received);
  });
});
