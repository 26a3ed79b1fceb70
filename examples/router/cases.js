// The router as cases for the performance gate:
//   npx splitq gate examples/router/cases.js --baseline router-gate.json --update
import { buildFrame, createNic } from "splitq";
import { Router } from "./router.js";

const BURST = 32;
const GATEWAY_MAC = "02:00:00:00:aa:02";
const CONFIG = {
  addresses: [
    ["10.0.0.1/24", "2001:db8::1/64"],
    ["10.0.1.1/24", "2001:db8:1::1/64"],
  ],
  routes: { "198.18.0.0/15": "10.0.1.2", "::/0": "2001:db8:1::2" },
  neighbours: { "10.0.1.2": GATEWAY_MAC, "2001:db8:1::2": GATEWAY_MAC },
};

/** Each run loops a burst of new frames back into port 0, and routes it out of port 1. */
function routing(name, destinationOf) {
  return {
    name,
    async setUp() {
      const nic = await createNic({ ports: 2, wire: "discard", promiscuous: false });
      const [inside, outside] = nic.ports;
      await inside.setLoopback(true);
      const router = new Router(nic, CONFIG);
      const frames = Array.from({ length: BURST }, (_, flow) =>
        buildFrame({ destinationMac: inside.mac, destination: destinationOf(flow), length: 80 }),
      );
      const burst = nic.createBurst(BURST);
      let [offered, routed] = [0, 0];
      return {
        packets: BURST,
        run() {
          for (let index = 0; index < BURST; index++) burst.push(frames[index]);
          offered += inside.tx[0].send(burst);
          nic.poll();
          inside.rx[0].receive(burst);
          router.forward(burst, 0);
          routed += outside.tx[0].send(router.outputs[1]);
        },
        verify() {
          if (routed === 0 || routed !== offered) throw new Error(`routed ${routed} of ${offered} packets`);
        },
        close: () => nic.close(),
      };
    },
  };
}

export default [
  routing("router/ipv4", (flow) => `198.18.${flow}.1`),
  routing("router/ipv6", (flow) => `2001:db8:ffff::${flow + 1}`),
];
