import { once } from "node:events";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { COMMAND, runSplitq, startSplitq } from "../cli/run.js";
import { Process } from "../system/vm/rig/process.js";
import { Client, CONFIG, GET_INFO, message, pack, REGION_READ } from "./client.js";
import { describeOnLinux, guestRam, MAILBOX, MailboxDriver, scratchFolder, serve } from "./served.js";

const socketIn = (folder = scratchFolder()) => join(folder, "nic.sock");

describeOnLinux("splitq serve", () => {
  test("prints arguments that a shell passes on unchanged", async () => {
    const socket = join(scratchFolder(), `it's, "$HOME".sock`);
    const { server } = await serve([], socket);
    const words = server.output.slice(server.output.indexOf("  -m "));
    const card = await new Process(["sh", "-c", `set -- ${words} shift $(($# - 1)); printf %s "$1"`]).finished();
    expect(JSON.parse(card)).toEqual({ driver: "vfio-user-pci", socket: { type: "unix", path: socket } });
  });

  test.each(["SIGINT", "SIGTERM"] as const)("keeps its socket private, and removes it on %s", async (signal) => {
    const { server, socket, connect } = await serve(["--commands"]);
    connect();
    expect(statSync(socket).mode & 0o777).toBe(0o600);
    expect(await server.stop(signal)).toBe(0);
    expect(existsSync(socket)).toBe(false);
  });

  test("replaces a stale socket, but neither a live one nor a file", async () => {
    const { server, socket, connect } = await serve();
    const second = await runSplitq(["serve", "--socket", socket]);
    expect(second).toMatchObject({ status: 1, stderr: `splitq: another server is listening on ${socket}\n` });
    connect();
    await server.stop("SIGKILL");
    (await serve([], socket)).connect();

    const file = socketIn();
    writeFileSync(file, "precious");
    expect((await runSplitq(["serve", "--socket", file])).stderr).toContain("exists and is not a socket");
    expect(readFileSync(file, "utf8")).toBe("precious");
  });

  test("takes a socket path of 107 bytes and refuses 108", async () => {
    const longest = `${scratchFolder()}/`.padEnd(107, "x");
    (await serve([], longest)).connect();
    expect((await runSplitq(["serve", "--socket", `${longest}x`])).stderr).toContain("1 to 107 bytes");
  });

  test.each([
    [["--capture", "out.pcap"], 2, "--capture needs a wire"],
    [["--config", "card.json"], 2, "cannot be used with"],
    [["--wire", "pigeon:home"], 2, "must be one of loopback"],
    [["--wire", "loopback", "--wire", "loopback"], 2, "give --wire once"],
    [["--wire", "loopback", "--tap", "sq0"], 2, "cannot be used with"],
    [["--wire", "capture:/no/such/folder/x.pcap"], 1, "no such file or directory"],
    [["--wire", "loopback", "--capture", "/dev/full"], 1, "no space left on device"],
    [["--faults", "wireLoss=2"], 2, "wireLoss"],
    [["--tap", "sixteen-letters-"], 1, "1 to 15 letters"],
    [["--tap", "tap%d"], 1, "1 to 15 letters"],
    [["--findings", "/no/such/folder/x"], 1, "no such file or directory"],
  ])("refuses %j and leaves no socket", async (options, status, message) => {
    const socket = socketIn();
    const outcome = await runSplitq(["serve", "--socket", socket, ...options]);
    expect([outcome.status, outcome.stderr]).toEqual([status, expect.stringContaining(message)]);
    expect(existsSync(socket)).toBe(false);
  });

  test.each([
    ['Object.defineProperty(process, "platform", { value: "darwin" })', /^splitq: .*need Linux on x64.*darwin.*\n$/],
    ['process.dlopen = () => { throw new Error("missing") }', /^splitq: .*npm install koffi"\n$/],
  ])("says what it needs after %s", async (sabotage, message) => {
    const preload = `data:text/javascript,${encodeURIComponent(sabotage)}`;
    const server = new Process([process.execPath, "--import", preload, COMMAND, "serve", "--socket", socketIn()]);
    expect([await server.exited, server.output]).toEqual([1, expect.stringMatching(message)]);
  });

  test("--config serves each function on its own socket, and a client that does not read holds up no other", async () => {
    const folder = scratchFolder();
    const [path, pf, vf] = ["card.json", "pf.sock", "vf.sock"].map((name) => join(folder, name));
    writeFileSync(path, JSON.stringify({ version: 1, pf: { socket: pf }, vfs: [{ id: 7, socket: vf }, { id: 8 }] }));
    const { child, outcome } = startSplitq(["serve", "--config", path]);
    await once(child.stdout, "data");
    const [first, second] = [pf, vf].map((socket) => new Client(socket).greet());
    expect(first.read32(CONFIG, 0)).toBe(0x1452_8086);
    first.send(Buffer.concat(Array(1000).fill(message(REGION_READ, pack(0n, CONFIG, 4096)))));
    expect(second.read32(CONFIG, 0)).toBe(0x145c_8086);
    child.kill("SIGINT");
    expect(await outcome).toMatchObject({ status: 0, stdout: expect.stringMatching(/Serving pf[\s\S]*Serving vf 7/) });
    for (const client of [first, second]) client.close();
  });

  test.each([
    ['{"version":1}', "no function has a socket"],
    ['{"version":1,"vfs":[{"id":0,"sockt":"a"}]}', "sockt"],
  ])("--config names the file and the fault in %s", async (text, fault) => {
    const path = join(scratchFolder(), "card.json");
    writeFileSync(path, text);
    const { status, stderr } = await runSplitq(["serve", "--config", path]);
    expect([status, stderr]).toEqual([1, expect.stringMatching(new RegExp(`^splitq: ${path}: .*${fault}`))]);
  });

  test("--verbose decodes a mailbox exchange", async () => {
    const { server, connect } = await serve(["--verbose"]);
    const [client, ram] = [connect(), guestRam()];
    client.map(0, MAILBOX.bytes, ram);
    new MailboxDriver(client, ram).askVersion();
    await server.expect(/pf: VERSION: SUCCESS\n {2}> major=2 minor=0\n/);
  });

  test("logs only a few of a client's many mistakes", async () => {
    const { server, connect } = await serve();
    const client = connect();
    for (let mistake = 0; mistake < 1000; mistake++) client.attempt(GET_INFO);
    await server.expect(/pf: \d+ more messages were left out/);
    expect(server.output.split("\n").length).toBeLessThan(100);
  });

  test.each([
    { mapped: MAILBOX.bytes, status: 0, total: 0 },
    { mapped: MAILBOX.reply, status: 1, total: 1 },
  ])("--strict exits with $status after $total findings, and writes them", async ({ mapped, status, total }) => {
    const path = join(scratchFolder(), "findings.json");
    const { server, connect } = await serve(["--strict", "--findings", path]);
    const [client, ram] = [connect(), guestRam()];
    client.map(0, mapped, ram);
    new MailboxDriver(client, ram).askVersion();
    expect(await server.stop("SIGINT")).toBe(status);
    expect(JSON.parse(readFileSync(path, "utf8")).total).toBe(total);
  });

  test("--commands changes faults while it serves, and names a wrong word", async () => {
    const { server, connect } = await serve(["--commands"]);
    const [client, ram] = [connect(), guestRam()];
    client.map(0, MAILBOX.bytes, ram);
    const driver = new MailboxDriver(client, ram);
    await server.ask("faults mailboxLoss=1");
    expect(driver.askVersion()).toBe("0.0");
    await expect(server.ask("inject stall")).rejects.toThrow("nothing for a stall to strike");
    await expect(server.ask("inject reset vf 3")).rejects.toThrow('expected one of pf, not "vf 3"');
    await expect(server.ask("constructor")).rejects.toThrow("expected one of link,");
    await server.ask("inject reset pf");
    await server.ask("faults none");
    server.child.stdin.end();
    expect(new MailboxDriver(client, ram).askVersion()).toBe("2.0");
  });
});
