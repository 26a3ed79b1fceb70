/** Private network namespaces, joined by veths. These tests need root. */
import { onTestFinished } from "vitest";
import { COMMAND } from "../../cli/run.js";
import { Host } from "../vm/rig/host.js";

export const SPLITQ = [process.execPath, COMMAND];

/** Without IPv6 a host sends nothing by itself. */
export async function newHost({ ipv6 = false } = {}): Promise<Host> {
  const host = await Host.create();
  onTestFinished(() => host.close());
  await host.run(`echo ${Number(!ipv6)} >/proc/sys/net/ipv6/conf/default/disable_ipv6`);
  return host;
}

/** Both ends come up, with the offloads that Linux gives them. */
export async function joinByVeth(near: Host, nearName: string, far: Host, farName: string, settings = "") {
  await near.run(`
    ip link add name ${nearName} ${settings} type veth peer name ${farName} ${settings} netns ${far.pid}
    ip link set dev ${nearName} up`);
  await far.run(`ip link set dev ${farName} up`);
}

/** Resolves once every wire has a link. `stop` gives the summary. */
export async function startForward(host: Host, wires: string[], ...args: string[]) {
  const process = host.start(...SPLITQ, "forward", "--json", ...wires.flatMap((wire) => ["--wire", wire]), ...args);
  for (const _ of wires) await process.expect(/ is up\n/);
  const stop = async () => {
    process.child.kill("SIGINT");
    return summaryOf(await process.finished());
  };
  return { process, stop };
}

export function summaryOf(output: string) {
  return JSON.parse(output.slice(output.indexOf("{\n"), output.lastIndexOf("}") + 1));
}

/** Runs a module in the namespace, with all of "splitq" and "splitq/linux" in scope. It returns a value as JSON. */
export async function runModule(host: Host, body: string) {
  const [core, linux] = ["index.js", "linux/index.js"].map((file) => new URL(`../../../dist/${file}`, import.meta.url));
  const source = `
    import { execSync } from "node:child_process";
    Object.assign(globalThis, await import("${core}"), await import("${linux}"));
    const sh = (command) => execSync(command, { encoding: "utf8" });
    const until = async (holds) => { while (!holds()) await new Promise((resolve) => setTimeout(resolve, 1)); };
    const dropsOf = (nic) => Object.fromEntries(Object.entries(nic.counters().drops).filter(([, count]) => count));
    console.log(JSON.stringify((await (async () => { ${body} })()) ?? null));`;
  return JSON.parse(await host.start(process.execPath, "--input-type=module", "--eval", source).finished());
}
