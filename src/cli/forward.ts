import { type Command, InvalidArgumentError, Option } from "commander";
import { MemifLimit } from "../abi/records/links/memif.js";
import type { ForwardOptions } from "./forward/run.js";
import { integerIn, repeated } from "./support/options.js";
import { wireOption } from "./support/wire-spec.js";

function parseSeconds(text: string): number {
  if (/^(\d+\.?\d*|\.\d+)$/.test(text) && Number(text) > 0) return Number(text);
  throw new InvalidArgumentError("It must be a number of seconds over 0.");
}

export function registerForward(program: Command): void {
  const modes =
    "io passes frames on, macswap also swaps their addresses, sink counts them, and echo answers ARP, neighbour discovery and ping";
  program
    .command("forward")
    .description("pass frames between two wires, or back along one, until Ctrl-C")
    .addOption(wireOption("once or twice").makeOptionMandatory())
    .addOption(new Option("--mode <mode>", modes).choices(["io", "macswap", "sink", "echo"]).default("io"))
    .option("--duration <seconds>", "stop after this long", parseSeconds)
    .option("--queues <n>", "queue pairs on each port", integerIn(1, MemifLimit.QUEUES), 1)
    .option("--mac <address>", "the first port's address")
    .option("--address <ip>", "with --mode echo, answer only for this address or prefix (once or twice)", repeated)
    .option("--capture <file>", "write every received frame as pcap")
    .option("--json", "print the summary as JSON")
    .action(async (options: ForwardOptions): Promise<void> => {
      const { forward } = await import("./forward/run.js");
      await forward(options);
    });
}
