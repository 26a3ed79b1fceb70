/** The router and the firewall of examples/, between two Linux hosts. */
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { joinByVeth, newHost } from "./lab.js";

const BYTES = 20_000_000;

/** Two hosts, with the example on interfaces a and b of a third between them. */
async function between(example: string, ...args: string[]) {
  const [left, middle, right] = [await newHost({ ipv6: true }), await newHost(), await newHost({ ipv6: true })];
  await joinByVeth(middle, "a", left, "eth");
  await joinByVeth(middle, "b", right, "eth");
  const path = fileURLToPath(new URL(`../../../examples/${example}`, import.meta.url));
  const running = middle.start(process.execPath, path, ...args);
  await running.expect(/Ctrl-C ends it/);
  const stop = () => {
    running.child.kill("SIGINT");
    return running.finished();
  };
  return { left, right, stop };
}

/** The server sends a pattern. Resolves to "whole", to "damaged", or to the client's error. */
async function download(client, server, address: string, port: number, timeout = 30_000) {
  const serving = server.start(
    process.execPath,
    "--eval",
    `net.createServer((socket) => socket.end(Buffer.alloc(${BYTES}, "splitq!"))).listen(${port}, () => console.log("up"))`,
  );
  await serving.expect(/up/);
  const fetching = `
    const chunks = [];
    const socket = net.connect({ port: ${port}, host: "${address}", timeout: ${timeout} });
    socket.on("timeout", () => socket.destroy(new Error("timeout"))).on("error", ({ message }) => console.log(message));
    socket.on("data", (chunk) => chunks.push(chunk));
    socket.on("end", () => console.log(Buffer.concat(chunks).equals(Buffer.alloc(${BYTES}, "splitq!")) ? "whole" : "damaged"));`;
  const outcome = await client.start(process.execPath, "--eval", fetching).finished();
  serving.child.kill();
  return outcome.trim();
}

test("Linux pings and runs TCP through the router, in both families", async () => {
  const links = ["a=10.0.1.1/24,2001:db8:1::1/64", "b=10.0.2.1/24,2001:db8:2::1/64"];
  const { left, right, stop } = await between("router.js", ...links, "--route", "198.51.100.0/24=10.0.2.2");
  for (const [index, host] of [left, right].entries()) {
    const net = index + 1;
    await host.run(`
      ip address add 10.0.${net}.2/24 dev eth; ip route add default via 10.0.${net}.1
      ip address add 2001:db8:${net}::2/64 dev eth nodad; ip -6 route add default via 2001:db8:${net}::1`);
  }
  await right.run("ip address add 198.51.100.7/32 dev eth");
  for (const own of ["10.0.1.1", "2001:db8:1::1"]) expect(await left.run(`ping -c1 -W20 ${own}`)).toContain("ttl=64");
  for (const far of ["10.0.2.2", "2001:db8:2::2", "198.51.100.7"])
    expect(await left.run(`ping -c1 -W20 ${far}`)).toContain("ttl=63");
  expect(await download(left, right, "198.51.100.7", 80)).toBe("whole");
  expect(await download(right, left, "2001:db8:1::2", 81)).toBe("whole");
  expect(await stop()).toMatch(/badHeader: 0,\s+noRoute: 0,\s+expired: 0,\s+unresolved: 0/);
});

test("the firewall lets the inside out, and the outside in only to the open port", async () => {
  const { left: inside, right: outside, stop } = await between("firewall.js", "a", "b");
  await inside.run("ip address add 10.0.0.1/24 dev eth");
  await outside.run("ip address add 10.0.0.2/24 dev eth");
  expect(await download(inside, outside, "10.0.0.2", 80)).toBe("whole");
  expect(await download(outside, inside, "10.0.0.1", 443)).toBe("whole");
  expect(await download(outside, inside, "10.0.0.1", 80, 300)).toBe("timeout");
  expect(await stop()).toMatch(/damaged: 0, unsolicited: [1-9]/);
});
