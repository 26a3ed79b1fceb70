import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, it, onTestFinished } from "vitest";
import { FUNCTION_FORMAT } from "../../src/device/pci/state/stream.js";
import { restoreNic } from "../../src/index.js";
import { NIC_FORMAT } from "../../src/migration/schema.js";
import { MAX_RECORD_BYTES, RecordReader, RecordWriter } from "../../src/saved-state/records.js";
import { runSplitq } from "../cli/run.js";
import { pattern } from "../support/frames.js";
import { drain, SAMPLE_OPTIONS, storedSample, surroundings } from "./samples.js";
import { edited, load, openNic, parse, save } from "./support.js";

const FILES = readdirSync(storedSample("")).filter((name) => name.endsWith(".bin"));
const read = (name) => readFileSync(storedSample(name));
const pathOf = (name) => fileURLToPath(storedSample(name));

describe("stored states", () => {
  it("exist for every version", () => {
    for (const [kind, { version }] of Object.entries({ nic: NIC_FORMAT, function: FUNCTION_FORMAT })) {
      const versions = FILES.filter((name) => name.startsWith(kind)).map((name) => read(name).readUInt32LE(8));
      expect([...new Set(versions)].sort()).toEqual(Array.from({ length: version }, (_, at) => at + 1));
    }
  });

  it.each(FILES.filter((name) => name.startsWith("nic")))(
    "%s goes on as the NIC that it was taken from did",
    async (file) => {
      const { world, local } = surroundings(file.match(/(\w+)\.bin/)[1]);
      const { nic, bursts, applicationState } = await restoreNic(read(file), local);
      onTestFinished(() => nic.close());
      expect(applicationState).toEqual(pattern(4));
      expect(await drain(nic, bursts[0], world)).toEqual(JSON.parse(read(file.replace(".bin", ".json"))));
    },
  );

  it.each(FILES.filter((name) => name.startsWith("function")))("%s loads whole", async (file) => {
    const { pf } = (await openNic({ ...SAMPLE_OPTIONS.split, ...surroundings("split").local })).parts;
    load(pf, read(file));
    const { state } = parse(read(file));
    expect(state.vports[0].tx[0].paced.length).toBeGreaterThan(0);
    expect(parse(save(pf)).state).toMatchObject(state);
  });

  it("of a later release are refused by their version", async () => {
    const later = new Uint8Array(read("nic-1-split.bin")).with(8, NIC_FORMAT.version + 1);
    await expect(restoreNic(later)).rejects.toThrow(`has format version ${NIC_FORMAT.version + 1}, and this release`);
  });

  it("have records of 64 MiB at most", () => {
    const writer = new RecordWriter(NIC_FORMAT);
    expect(() => writer.record(1, new Uint8Array(MAX_RECORD_BYTES + 1))).toThrow(/over the limit/);
    const [fits, over] = [0, 1].map(() => new RecordReader(NIC_FORMAT));
    const record = writer.record(1, new Uint8Array(MAX_RECORD_BYTES));
    fits.push(record);
    expect(fits.next().payload.length).toBe(MAX_RECORD_BYTES);
    over.push(record.subarray(0, 20).with(16, 1));
    expect(() => over.next()).toThrow(/claims 67108865 bytes/);
  });
});

describe("splitq inspect", () => {
  it("prints a NIC", async () => {
    const { status, stdout, stderr } = await runSplitq(["inspect", pathOf("nic-1-split.bin")]);
    expect([status, stderr]).toEqual([0, ""]);
    for (const line of [
      /^Format +saved NIC, version 1$/m,
      /^PF rule .*src-port 6/m,
      /^VF 4 policy/m,
      /^VF 1 +negotiated/m,
      /^MAC filters +02:00:00:00:00:07$/m,
      /^tx 0 +enabled +0x\w+ +16 /m,
    ]) {
      expect(stdout).toMatch(line);
    }
  });

  it("prints a function from standard input, as text or as JSON", async () => {
    const saved = read("function-1.bin");
    expect((await runSplitq(["inspect", "-"], saved)).stdout).toMatch(/^Loads into +a PF with queues 64, vports 1$/m);
    const { stdout } = await runSplitq(["inspect", "-", "--json"], saved);
    expect(JSON.parse(stdout)).toEqual({ kind: "function", version: 1, bytes: saved.length, ...parse(saved) });
  });

  it("looks into a file of the largest size, and refuses a larger one unread", async () => {
    const folder = mkdtempSync(join(tmpdir(), "splitq-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const path = join(folder, "sparse");
    writeFileSync(path, "");
    for (const [size, words] of [
      [2 ** 31 - 1, "is not a saved NIC"],
      [2 ** 31, "over the limit of 2147483647 bytes"],
    ]) {
      truncateSync(path, size);
      expect(await runSplitq(["inspect", path])).toMatchObject({ status: 1, stderr: expect.stringContaining(words) });
    }
  });

  it("keeps a file's text from steering the terminal", async () => {
    const withRule = edited(read("function-1.bin"), ({ vports }) =>
      vports[0].flowRules.push({ loc: 1, text: "a\x1b[2Jb", hits: 0 }),
    );
    expect((await runSplitq(["inspect", "-"], withRule)).stdout).toContain("a [2Jb");
    const { stderr } = await runSplitq(
      ["inspect", "-"],
      edited(withRule, (state) => Object.assign(state, { "a\x1b[2Jb": 1 })),
    );
    expect(stderr).toContain("a [2Jb");
  });

  it.each([
    ["-", read("nic-1-single.bin").subarray(0, 3000), "standard input: the saved NIC is cut short"],
    ["-", new Uint8Array(read("function-1.bin")).with(500, 0), "a checksum is wrong"],
    ["-", new Uint8Array(), "is not a saved NIC or function"],
    ["/dev/zero", undefined, "/dev/zero: is not a saved NIC or function"],
    ["missing.bin", undefined, "missing.bin: no such file"],
  ])("fails with one line on %s (%#)", async (path, input, words) => {
    const { status, stdout, stderr } = await runSplitq(["inspect", path], input);
    expect([status, stdout, stderr.split("\n").length]).toEqual([1, "", 2]);
    expect(stderr).toContain(words);
  });
});

it("the example moves and restores its packets", () => {
  const output = execFileSync(process.execPath, [
    fileURLToPath(new URL("../../examples/migration.js", import.meta.url)),
  ]);
  expect(String(output)).toMatch(/^moved 100 packets .*\nreceived 100 packets after the restore\n$/);
});
