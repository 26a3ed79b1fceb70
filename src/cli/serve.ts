import { type Command, Option } from "commander";
import { MAX_KEPT_WINDOWS } from "../abi/records/windows.js";
import type { ServeOptions } from "./serve/run.js";
import { integerIn } from "./support/options.js";
import { wireOption } from "./support/wire-spec.js";

export function registerServe(program: Command): void {
  program
    .command("serve")
    .description("offer the card to QEMU over vfio-user, until Ctrl-C")
    .option("--socket <path>", "the Unix socket that QEMU connects to")
    .addOption(
      new Option("--config <file>", "functions, sockets, policy and rules, as JSON").conflicts(["socket", "vf"]),
    )
    .addOption(wireOption("what the card is plugged into, if anything").conflicts("tap"))
    .option("--tap <name>", "the same as --wire tap:NAME")
    .option("--vf", "serve a virtual function, not the physical one")
    .option("--mapped-doorbells", "let the guest write tail registers without a trap, and poll them")
    .option("--no-batching", "serve every doorbell at once, even while the guest sends in bulk")
    .option("--unsealed-ram", "with several functions, take guest RAM whose file could shrink and so end the server")
    .option(
      "--ram-windows <count>",
      "how many 2 MiB windows of a large guest's RAM stay mapped",
      integerIn(1, MAX_KEPT_WINDOWS),
    )
    .option("--capture <file>", "write the wire's traffic as pcap")
    .option("--verbose", "decode each mailbox exchange")
    .option("--strict", "report every mistake of a driver's, and exit with status 1 if there was one")
    .option("--findings <file>", "on exit, write the drivers' mistakes as JSON")
    .option("--faults <list>", 'misbehave, as in "reorderCompletions,completionDelay=200,wireLoss=0.01"')
    .option("--commands", 'take commands from standard input while serving; "help" lists them')
    .action(async (options: ServeOptions): Promise<void> => {
      const { serve } = await import("./serve/run.js");
      await serve(options);
    });
}
