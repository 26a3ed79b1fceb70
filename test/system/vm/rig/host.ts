import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Process } from "./process.js";

/** A private network namespace, a scratch folder and the processes started there. */
export class Host {
  readonly folder = mkdtempSync(join(tmpdir(), "splitq-"));
  private readonly processes: Process[] = [];

  private constructor(
    private readonly holder: Process,
    private readonly environment: NodeJS.ProcessEnv,
  ) {}

  /** Programs in the `tools` folder take the place of the machine's own. */
  static async create(tools?: string): Promise<Host> {
    const holder = new Process(["unshare", "--net", "sh", "-c", "echo ready; exec cat"]);
    await holder.expect(/ready/);
    const path = tools ? `${tools}:${process.env.PATH}` : process.env.PATH;
    return new Host(holder, { ...process.env, PATH: path });
  }

  /** A process in the namespace, by which `ip` can name it. */
  get pid(): number | undefined {
    return this.holder.child.pid;
  }

  start(...command: string[]): Process {
    const enter = ["nsenter", `--net=/proc/${this.pid}/ns/net`, `--wd=${this.folder}`];
    const started = new Process([...enter, ...command], this.environment);
    this.processes.push(started);
    return started;
  }

  /** Runs a shell script in the scratch folder and returns its output; a failure throws. */
  run(script: string): Promise<string> {
    return this.start("sh", "-ec", script).finished();
  }

  async close(): Promise<void> {
    await Promise.all([this.holder, ...this.processes].map((each) => each.stop()));
    rmSync(this.folder, { recursive: true, force: true });
  }
}
