import { resolve } from "node:path";
import { STANDARD_STREAM } from "../../capture/files/input-file.js";
import { OutputFile } from "../../capture/files/output-file.js";
import { TestBench } from "../../diagnostics/diagnostics.js";
import { type FaultConfig, parseFaults } from "../../diagnostics/fault-settings.js";
import { functionName } from "../../diagnostics/ring-dump.js";
import { CardServer } from "../../linux/vfio-user/card-server.js";
import { RamSpace } from "../../linux/vfio-user/ram/space.js";
import { UsageError } from "../support/exit.js";
import { stopSignal } from "../support/stop.js";
import { openWire } from "../support/wire-spec.js";
import { WireCapture } from "./capture.js";
import { buildCard, type CardOptions, type Endpoint, type ServedCard } from "./card.js";
import { takeCommands } from "./commands.js";
import { describeExchange } from "./exchanges.js";
import { limitedLog, log } from "./log.js";

export interface ServeOptions extends CardOptions {
  readonly batching: boolean;
  readonly unsealedRam?: boolean;
  readonly ramWindows?: number;
  readonly capture?: string;
  readonly verbose?: boolean;
  readonly strict?: boolean;
  readonly findings?: string;
  readonly faults?: string;
  readonly commands?: boolean;
}

function shellQuoted(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

function qemuAdvice({ fn, socket }: Endpoint): string {
  const card = JSON.stringify({ driver: "vfio-user-pci", socket: { type: "unix", path: resolve(socket) } });
  return [
    `Serving ${functionName(fn.id)}. Give QEMU (10.1 or newer) these arguments, with the guest's size in both places:`,
    "  -m 1G -object memory-backend-memfd,id=ram,size=1G,share=on -machine q35,memory-backend=ram \\",
    `  -device ${shellQuoted(card)}\n`,
  ].join("\n");
}

function offer(server: CardServer, { fn, socket }: Endpoint, { verbose }: ServeOptions): void {
  const name = functionName(fn.id);
  server.offer(fn, socket, limitedLog(name));
  if (!verbose) return;
  fn.exchangeListeners.add((exchange) => log(`${name}: ${describeExchange(exchange)}`));
  fn.resetListeners.add(() => log(`${name}: reset`));
}

function faultsOf({ faults = "" }: ServeOptions): FaultConfig {
  try {
    return parseFaults(faults);
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
}

async function reportFindings(bench: TestBench, file: OutputFile | undefined, { strict }: ServeOptions): Promise<void> {
  const report = bench.findings();
  file?.pending.append(Buffer.from(`${JSON.stringify(report, null, 2)}\n`));
  await file?.close();
  if (strict && report.total > 0) throw new Error(`the checker has ${report.total} findings`);
}

async function serveCard(card: ServedCard, faults: FaultConfig, options: ServeOptions): Promise<void> {
  const { device, wire, endpoints } = card;
  if (options.capture !== undefined && !wire) throw new UsageError("--capture needs a wire: add --wire or --tap");
  const bench = new TestBench(device, { strict: options.strict, log });
  bench.setFaults(faults);

  // A file that shrinks kills the server. With one function, that harms only the guest whose VMM shrank it.
  const takesUnsealedFiles = options.unsealedRam ?? endpoints.length === 1;
  const ram = new RamSpace(device.engine, { takesUnsealedFiles, windows: options.ramWindows });
  const server = new CardServer(bench, ram, options.batching);
  const failure = new AbortController();
  const signal = AbortSignal.any([stopSignal(), failure.signal]);
  const files = [options.capture, options.findings, wire?.kind === "capture" && wire.target];
  const output = files.includes(STANDARD_STREAM) ? process.stderr : process.stdout;
  let capture: WireCapture | undefined;
  try {
    for (const endpoint of endpoints) offer(server, endpoint, options);
    const port = wire && server.plug(await openWire(wire, { capture: "output" }));
    const findings = options.findings === undefined ? undefined : await OutputFile.create(options.findings, signal);
    if (port && options.capture !== undefined) {
      capture = await WireCapture.create(options.capture, signal, (error) => failure.abort(error));
      port.onFrame = capture.write.bind(capture);
    }
    if (options.commands) takeCommands({ bench, ram }, output, signal);
    output.write(endpoints.map(qemuAdvice).join(""));
    await server.run(signal);
    if (port?.refused) log(`${wire?.text} did not take ${port.refused} frames; was it down?`);
    if (capture?.skipped) log(`the capture lacks ${capture.skipped} frames, because its reader was too slow`);
    await reportFindings(bench, findings, options);
    failure.signal.throwIfAborted();
  } finally {
    failure.abort();
    await server.close().finally(() => capture?.close());
  }
}

export async function serve(options: ServeOptions): Promise<void> {
  const faults = faultsOf(options);
  const card = await buildCard(options, stopSignal());
  await serveCard(card, faults, options).finally(card.close);
}
