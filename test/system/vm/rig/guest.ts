import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import type { Rig } from "./build.js";
import type { Host } from "./host.js";
import { PATIENCE_MS, type Process } from "./process.js";

export type Kernel = "stable" | "newest";

export interface GuestOptions {
  readonly kernel: Kernel;
  /** QEMU's arguments for the network card. */
  readonly card: string[];
  readonly cpus?: number;
  readonly megabytes?: number;
  readonly iommu?: boolean;
  readonly sharedRam?: boolean;
  /** A folder in which QEMU keeps the RAM as a plain file, in place of a sealed memfd. */
  readonly ramFolder?: string;
}

const REPORTED_LOG_CHARACTERS = 5000;
const RETRY_SECONDS = 0.1;
/** Half of the patience, so that the guest gives up, and says why, before the host does. */
const RETRY_LIMIT_SECONDS = PATIENCE_MS / 2000;

let guestCount = 0;

function withoutAnswers(output: string): string {
  return output.replace(/^(@@done .*|[\w+/=]{80,})\n/gm, "");
}

function qemuCommand(rig: Rig, options: GuestOptions, log: string, monitor: string): string[] {
  const { kernel, card, cpus = 2, megabytes = 512, iommu = false, sharedRam = true, ramFolder } = options;
  const backend = ramFolder ? `memory-backend-file,mem-path=${ramFolder}` : "memory-backend-memfd";
  // The timer check fails at random when an emulated guest shares its cores.
  const kernelArguments = `console=ttyS0 loglevel=5 no_timer_check mitigations=off${iommu ? " intel_iommu=on" : ""}`;
  return [
    ["qemu-system-x86_64", "-L", join(rig.root, "usr/share/qemu"), "-L", join(rig.root, "usr/share/seabios")],
    ["-accel", "tcg", "-cpu", "max", "-smp", `${cpus}`, "-m", `${megabytes}M`],
    ["-object", `${backend},id=ram,size=${megabytes}M,share=${sharedRam ? "on" : "off"}`],
    ["-machine", "q35,memory-backend=ram", "-nodefaults", "-display", "none"],
    ["-serial", `file:${log}`, "-serial", "stdio", "-monitor", `unix:${monitor},server=on,wait=off`],
    ["-kernel", join(rig.images, `${kernel}.kernel`), "-initrd", join(rig.images, `${kernel}.initrd`)],
    ["-append", kernelArguments],
    iommu ? ["-device", "intel-iommu,caching-mode=on,intremap=on"] : [],
    card,
  ].flat();
}

/** A Linux guest under QEMU that runs shell commands sent over a serial port. */
export class Guest {
  readonly qemu: Process;
  private readonly log: string;
  private readonly monitor: string;

  /** Starts QEMU without waiting for the guest; see `boot`. */
  constructor(rig: Rig, host: Host, options: GuestOptions) {
    this.log = join(host.folder, `guest-${guestCount}.log`);
    this.monitor = join(host.folder, `guest-${guestCount++}.monitor`);
    this.qemu = host.start(...qemuCommand(rig, options, this.log, this.monitor));
  }

  static async boot(rig: Rig, host: Host, options: GuestOptions): Promise<Guest> {
    const guest = new Guest(rig, host, options);
    await guest.answer("boot", /@@ready\n/);
    return guest;
  }

  /** Runs a script with `sh -e` and returns its status and output. */
  async attempt(script: string): Promise<{ status: number; output: string }> {
    this.send(script);
    const [, status, output = ""] = await this.answer(script, /@@done (\d+) (\S*)\n/);
    return { status: Number(status), output: Buffer.from(output, "base64").toString() };
  }

  /** Runs a script and returns its output; a failure throws. */
  async run(script: string): Promise<string> {
    const { status, output } = await this.attempt(script);
    if (status === 0) return output;
    const complaints = withoutAnswers(this.qemu.output).slice(-REPORTED_LOG_CHARACTERS);
    throw this.failure(script, `ended with ${status}:\n${output}\nQEMU's output:\n${complaints}`);
  }

  /** Repeats a command until it succeeds. */
  until(condition: string): Promise<string> {
    return this.run(`
      end=$(($(date +%s) + ${RETRY_LIMIT_SECONDS}))
      until { ${condition}; } >/tmp/until 2>&1; do
        [ $(date +%s) -lt $end ] || { cat /tmp/until; exit 1; }
        sleep ${RETRY_SECONDS}
      done
      cat /tmp/until`);
  }

  async reboot(): Promise<void> {
    this.send("reboot -f");
    await this.answer("reboot", /@@ready\n/);
  }

  /** The reset button: the guest's driver gets no chance to stop the card. */
  async reset(): Promise<void> {
    const monitor = connect(this.monitor);
    monitor.write("system_reset\n");
    await this.answer("reset", /@@ready\n/).finally(() => monitor.destroy());
  }

  private send(script: string): void {
    this.qemu.child.stdin.write(`${Buffer.from(script).toString("base64")}\n`);
  }

  private answer(script: string, pattern: RegExp): Promise<RegExpExecArray> {
    return this.qemu.expect(pattern).catch((error: Error) => {
      throw this.failure(script, withoutAnswers(error.message));
    });
  }

  private failure(script: string, what: string): Error {
    const log = readFileSync(this.log, { encoding: "utf8", flag: "a+" }).slice(-REPORTED_LOG_CHARACTERS);
    return new Error(`In the guest: ${script}\n${what}\nKernel log:\n${log}`);
  }
}
