import { expect, test } from "vitest";
import { createCable } from "../../src/index.js";
import { parseRange } from "../../src/traffic/addresses.js";
import { createGenerator, generate } from "../../src/traffic/index.js";
import { Responder } from "../../src/traffic/responder.js";
import { hex, openNic } from "../support/nic.js";

const ROUTER = "02:00:00:00:00:fe";

/** A tester with a cable to a host at `address`, which answers only what it is asked, and keeps all that it gets. */
async function besideHost(address: string) {
  const [near, far] = createCable();
  const tester = await openNic({ wire: near });
  const host = await openNic({ wire: far, mac: ROUTER });
  const responder = new Responder(host, { mac: ROUTER, addresses: [parseRange("address", address)] });
  const frames: Uint8Array[] = [];
  void (async () => {
    for await (const burst of host.rx[0]) {
      for (let at = 0; at < burst.length; at++) frames.push(burst.bytes(at).slice());
      responder.answer(burst);
      await host.tx[0].sendAll(burst);
    }
  })();
  return { tester, host, frames };
}

test.each(["198.18.0.1", "2001:2::1"])("frames go to the MAC address of the gateway %s", async (gateway) => {
  const { tester, frames } = await besideHost(gateway);
  const generator = await createGenerator(tester, { gateway, vlan: [3, 4], size: 300, count: 5, wait: 0 });
  frames.length = 0;
  await expect.poll(() => generator.poll() >= 0 && frames.length, { timeout: 60_000 }).toBeGreaterThanOrEqual(5);
  generator.close();
  expect(hex(frames.map((frame) => frame.subarray(0, 6)))).toEqual(
    Array(frames.length).fill(ROUTER.replaceAll(":", "")),
  );
});

test("a gateway that does not answer, and a link that stays down, are named", async () => {
  const { tester, host } = await besideHost("198.18.0.1");
  await expect(generate(tester, { gateway: "198.18.0.9", timeout: 0.02 })).rejects.toThrow(
    "the gateway 198.18.0.9 did not answer ARP within 0.02 s",
  );
  await host.close();
  await expect(generate(tester, { timeout: 0.02 })).rejects.toThrow("the link of port 0 is still down after 0.02 s");
});

test("while it sends it answers for its sources, but not for a destination on the same wire", async () => {
  const [near, far] = createCable();
  const [tester, host] = [await openNic({ wire: near }), await openNic({ wire: far, mac: ROUTER })];
  const generator = await createGenerator(tester, { source: "198.18.0.2-198.18.0.9", rate: "1Mpps" });
  const burst = host.createBurst(256);
  const resolve = (address) => {
    const addresses = [parseRange("own", "198.18.0.1")];
    const asker = new Responder(host, { mac: ROUTER, addresses, gateway: parseRange("asked", address) });
    asker.askForGateway(burst, new Uint8Array());
    host.tx[0].send(burst);
    for (let turn = 0; turn < 20; turn++) {
      host.poll();
      generator.poll();
      host.rx[0].receive(burst);
      asker.answer(burst);
    }
    return asker.gatewayMac;
  };
  expect(["198.18.0.9", "198.18.0.10", "198.19.0.2"].map(resolve)).toEqual([tester.ports[0].mac, undefined, undefined]);
  generator.close();
  expect(generator.report().other).toBe(3);
});
