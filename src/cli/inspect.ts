import type { Command } from "commander";
import { join } from "../abi/lists.js";
import { InputFile } from "../capture/files/input-file.js";
import { FUNCTION_FORMAT } from "../device/pci/state/stream.js";
import { type Contents, readContents } from "../migration/contents.js";
import { NIC_FORMAT } from "../migration/schema.js";
import { hasMagic, Preamble } from "../saved-state/records.js";
import { printable } from "../saved-state/values.js";
import { formatContents } from "./inspect-summary.js";
import { stopSignal } from "./support/stop.js";

/** What one array can hold on every supported runtime. */
const MAX_FILE_BYTES = 2 ** 31 - 1;

async function readSavedState(input: InputFile): Promise<Contents> {
  const chunks: Uint8Array[] = [];
  const refuse = (problem: string): never => {
    throw new Error(`${input.name}: ${problem}`);
  };
  const checkStart = (start: Uint8Array): void => {
    if (![FUNCTION_FORMAT, NIC_FORMAT].some((format) => hasMagic(start, format)))
      refuse("is not a saved NIC or function");
  };
  const checkSize = (size: number): void => {
    if (size > MAX_FILE_BYTES) refuse(`is over the limit of ${MAX_FILE_BYTES} bytes`);
  };
  checkSize(input.size ?? 0);
  for await (const chunk of input.chunks(stopSignal())) {
    chunks.push(new Uint8Array(chunk));
    // Another kind of file may be huge, or endless.
    if (input.bytesRead >= Preamble.bytes && input.bytesRead - chunk.length < Preamble.bytes) checkStart(join(chunks));
    checkSize(input.bytesRead);
  }
  const bytes = join(chunks);
  checkStart(bytes);
  try {
    return readContents(bytes);
  } catch (error) {
    return refuse(printable((error as Error).message));
  }
}

async function inspect(path: string, { json }: { json?: boolean }): Promise<void> {
  const input = new InputFile(path);
  try {
    const contents = await readSavedState(input);
    process.stdout.write(json ? `${JSON.stringify(contents)}\n` : formatContents(contents));
  } finally {
    input.close();
  }
}

export function registerInspect(program: Command): void {
  program
    .command("inspect")
    .description("check a saved NIC or a saved function, and print what it holds")
    .argument("<file>", "a snapshot, or a function's migration data; - for standard input")
    .option("--json", "print the whole state as JSON")
    .action(inspect);
}
