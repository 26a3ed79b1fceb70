// Routes IPv4 and IPv6 between host interfaces, which should have no addresses of their own. It needs CAP_NET_RAW:
//   node router.js eth1=10.0.1.1/24,2001:db8:1::1/64 eth2=10.0.2.1/24 --route 0.0.0.0/0=10.0.2.254
// With no arguments it routes between two cards of its own. The work is in router/router.js.
import { parseArgs } from "node:util";
import { buildFrame, createCable, createNic, readIp } from "splitq";
import { Router } from "./router/router.js";

/** Runs until the NIC is closed. */
async function route(nic, router) {
  const serve = async ({ rx }, port) => {
    for await (const burst of rx[0]) {
      router.forward(burst, port);
      for (const [to, output] of router.outputs.entries()) await nic.ports[to].tx[0].sendAll(output);
    }
  };
  await Promise.all(nic.ports.map(serve)).catch((error) => {
    if (error.code !== "closed") throw error;
  });
  console.log("the router dropped", router.drops);
}

async function routeInterfaces(links, routes) {
  const { createInterfaceWire } = await import("splitq/linux");
  const nic = await createNic({ wires: links.map(([name]) => createInterfaceWire(name)) });
  const router = new Router(nic, { addresses: links.map(([, addresses]) => addresses?.split(",") ?? []), routes });
  process.once("SIGINT", () => nic.close());
  console.log(`routing between ${links.map(([name]) => name).join(" and ")}; Ctrl-C ends it`);
  await route(nic, router);
}

async function demonstrate() {
  const [near, far] = [createCable(), createCable()];
  const nic = await createNic({ wires: [near[0], far[0]] });
  const client = await createNic({ wire: near[1], mac: "02:00:00:00:00:0a" });
  const gateway = await createNic({ wire: far[1], mac: "02:00:00:00:00:0b" });
  const router = new Router(nic, {
    addresses: [
      ["10.0.1.1/24", "2001:db8:1::1/64"],
      ["10.0.2.1/24", "2001:db8:2::1/64"],
    ],
    routes: { "198.51.100.0/24": "10.0.2.2", "::/0": "2001:db8:2::2" },
    neighbours: { "10.0.2.2": gateway.ports[0].mac, "2001:db8:2::2": gateway.ports[0].mac },
  });
  const routing = route(nic, router);

  const outgoing = client.createBurst(4);
  const packets = [
    { destination: "203.0.113.7" },
    { destination: "198.51.100.7", ttl: 1 },
    { destination: "198.51.100.7" },
    { destination: "2001:db8:99::7" },
  ];
  for (const fields of packets) outgoing.push(buildFrame({ destinationMac: nic.ports[0].mac, ...fields }));
  await client.tx[0].sendAll(outgoing);
  client.poll();

  let left = 2;
  for await (const burst of gateway.rx[0]) {
    for (let i = 0; i < burst.length; i++) {
      const ip = burst.l3Offset(i);
      const [version, destination, ttl] = burst.metadata(i).l3 === "ipv4" ? [4, 16, 8] : [6, 24, 7];
      const address = readIp(burst.view, ip + destination, version);
      console.log(`the gateway got a packet for ${address}, with TTL ${burst.view.getUint8(ip + ttl)}`);
    }
    left -= burst.length;
    if (left === 0) break;
  }
  await Promise.all([nic.close(), client.close(), gateway.close(), routing]);
}

const options = { route: { type: "string", multiple: true, default: [] } };
const { positionals, values } = parseArgs({ options, allowPositionals: true });
const pairs = (words) => words.map((word) => word.split("="));
if (positionals.length > 0) await routeInterfaces(pairs(positionals), Object.fromEntries(pairs(values.route)));
else await demonstrate();
