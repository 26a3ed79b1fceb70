import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";

/** Only a hang should ever reach this. */
export const PATIENCE_MS = 90_000;
const REPORTED_CHARACTERS = 4000;

/** A child process whose output can be waited for. It dies with this process. */
export class Process {
  readonly child: ChildProcessWithoutNullStreams;
  readonly exited: Promise<number | null>;
  /** Standard output and standard error so far. */
  output = "";
  private readonly changes = new EventEmitter();
  private consumed = 0;
  private running = true;

  constructor(
    private readonly command: string[],
    environment: NodeJS.ProcessEnv = process.env,
  ) {
    this.child = spawn("setpriv", ["--pdeathsig", "KILL", ...command], { env: environment });
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream.setEncoding("utf8").on("data", (text: string) => {
        this.output += text;
        this.changes.emit("change");
      });
    }
    // A write to a process that has ended shows up as its missing answer.
    this.child.stdin.on("error", () => {});
    this.exited = once(this.child, "close").then(([status]) => {
      this.running = false;
      this.changes.emit("change");
      return status;
    });
  }

  /** Waits for the next output that matches, after that of the last match. */
  async expect(pattern: RegExp): Promise<RegExpExecArray> {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    for (;;) {
      const match = pattern.exec(this.output.slice(this.consumed));
      if (match) {
        this.consumed += match.index + match[0].length;
        return match;
      }
      if (!this.running) throw this.failure(`ended before printing ${pattern}`);
      await once(this.changes, "change", { signal }).catch(() => {
        throw this.failure(`did not print ${pattern}`);
      });
    }
  }

  /** Types a line at `splitq serve --commands` and returns the answer; an error throws. */
  async ask(line: string): Promise<string> {
    const start = this.consumed;
    this.child.stdin.write(`${line}\n`);
    const { 1: error, index } = await this.expect(/^(?:ok|error: (.*))\n/m);
    if (error !== undefined) throw new Error(error);
    return this.output.slice(start, start + index);
  }

  /** Waits for a successful end and returns the output. */
  async finished(): Promise<string> {
    const timer = setTimeout(() => this.child.kill("SIGKILL"), PATIENCE_MS);
    const status = await this.exited.finally(() => clearTimeout(timer));
    if (status !== 0) throw this.failure(`ended with ${status ?? this.child.signalCode}`);
    return this.output;
  }

  stop(signal: NodeJS.Signals = "SIGKILL"): Promise<number | null> {
    this.child.kill(signal);
    return this.exited;
  }

  private failure(what: string): Error {
    return new Error(`${this.command.join(" ")}\n${what}:\n${this.output.slice(-REPORTED_CHARACTERS)}`);
  }
}
