import { execFileSync, spawnSync } from "node:child_process";

export const hasTshark = spawnSync("tshark", ["--version"]).status === 0;
if (!hasTshark) process.stderr.write("Skipped the comparisons with Wireshark: they need tshark\n");

/** A line for each frame, with the fields separated by tabs. A field that starts with a dash is an option. */
export function tshark(path: string, ...fields: string[]) {
  const checks = ["ip", "tcp", "udp"].map((name) => `-o${name}.check_checksum:TRUE`);
  const wanted = fields.map((name) => (name.startsWith("-") ? name : `-e${name}`));
  const options = ["-nr", path, "-Tfields", "-osctp.checksum:CRC-32C", "-oeth.check_fcs:TRUE", ...checks, ...wanted];
  return execFileSync("tshark", options, { encoding: "utf8", stdio: "pipe" }).split("\n").slice(0, -1);
}

export function editcap(...args: string[]) {
  execFileSync("editcap", args, { stdio: "pipe" });
}
