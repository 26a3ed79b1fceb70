import { createHash, randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { buildRig } from "./rig/build.js";
import { Guest, type GuestOptions } from "./rig/guest.js";
import { Host } from "./rig/host.js";
import { bringUp, GUEST, HOST, ipv4, SOCKET, startCard, vfioUserCard } from "./rig/network.js";
import type { Process } from "./rig/process.js";

// Built while the tests are being collected, where no time-out applies.
export const rig = buildRig();

/** `npm run test:vm:long` moves more data, and adds guests. */
export const IS_LONG = Boolean(process.env.SPLITQ_VM_LONG);

const MB = 1_000_000;
const md5 = (bytes: Uint8Array): string => createHash("md5").update(bytes).digest("hex");

/** Complaints that are not about the card: emulated processors are slow. */
const HARMLESS = /hrtimer: interrupt took|clocksource|sched_clock|tsc:|TSC found|workqueue: .* hogged/i;

/** One `splitq serve` in a namespace of its own, and its guests. */
export class Lab {
  private constructor(
    readonly host: Host,
    readonly server: Process,
  ) {}

  /** `files` are written to the folder in which the server starts. */
  static async start(options: string[] = ["--socket", SOCKET], files: Record<string, string> = {}): Promise<Lab> {
    const host = await Host.create(rig.tools);
    for (const [name, text] of Object.entries(files)) writeFileSync(join(host.folder, name), text);
    const lab = new Lab(host, await startCard(host, options));
    host.start("busybox", "httpd", "-f");
    return lab;
  }

  /** Boots a guest and empties its kernel log. */
  async boot(options: Omit<GuestOptions, "card">, socket = SOCKET): Promise<Guest> {
    const guest = await Guest.boot(rig, this.host, { ...options, card: vfioUserCard(socket) });
    await guest.run("dmesg -c");
    return guest;
  }

  async bootLinux(options: Omit<GuestOptions, "card">, socket = SOCKET, station = GUEST): Promise<Guest> {
    const guest = await this.boot(options, socket);
    await bringUp(guest, "idpf", station);
    return guest;
  }

  /** Offers a new random file as /file on the host's web server, and returns its hash. */
  offerFile(megabytes: number): string {
    const bytes = randomBytes(megabytes * MB);
    writeFileSync(join(this.host.folder, "file"), bytes);
    return md5(bytes);
  }

  async expectDownload(guest: Guest, megabytes: number): Promise<string> {
    const hash = this.offerFile(megabytes);
    expect(await guest.run(`wget -qO /tmp/file http://${ipv4(HOST)}/file; md5sum /tmp/file`)).toContain(hash);
    return hash;
  }

  /** Sends a random file to the guest and back. */
  async expectRoundTrip(guest: Guest, megabytes: number, station = GUEST, receiver = this.host): Promise<void> {
    const hash = await this.expectDownload(guest, megabytes);
    await guest.run("pidof httpd || httpd -h /tmp");
    expect(await receiver.run(`busybox wget -qO- http://${ipv4(station)}/file | md5sum`)).toContain(hash);
  }

  /** The checker's counts by rule. The server needs `--commands`. */
  async findings(): Promise<Record<string, number>> {
    const [report] = /^\{.*/m.exec(await this.server.ask("findings")) ?? [];
    return JSON.parse(`${report}`).counts;
  }
}

/** The kernel's warnings and errors, and anything about time-outs or checksums, since the last look. */
export async function complaints(guest: Guest): Promise<string[]> {
  const lines = (await guest.run("dmesg -r; dmesg -c >/dev/null")).split("\n");
  return lines.filter((line) => /^<[0-4]>|time.?out|timed out|csum/i.test(line) && !HARMLESS.test(line));
}

/** The counters of `ethtool -S`. */
export async function counters(guest: Guest): Promise<Record<string, number>> {
  const lines = (await guest.run("ethtool -S eth0")).matchAll(/^\s+(\S+): (\d+)$/gm);
  return Object.fromEntries([...lines].map(([, name, value]) => [name, Number(value)]));
}

/** How far each counter moves during an action. */
export async function countersDuring(guest: Guest, action: () => Promise<unknown>): Promise<Record<string, number>> {
  const before = await counters(guest);
  await action();
  return Object.fromEntries(Object.entries(await counters(guest)).map(([name, value]) => [name, value - before[name]]));
}

export function sumOf(counts: Record<string, number>, names: RegExp): number {
  const matching = Object.entries(counts).filter(([name]) => names.test(name));
  expect(matching, `counters named ${names}`).not.toEqual([]);
  return matching.reduce((sum, [, count]) => sum + count, 0);
}
