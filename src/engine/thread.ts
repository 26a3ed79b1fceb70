/** Starts a thread that runs the data path, in Node or in a browser. */

import { IS_NODE, nodeModule } from "./host.js";
import { NANOS_PER_MILLI } from "./units.js";

export interface ThreadStart {
  readonly module: WebAssembly.Module;
  readonly memory: WebAssembly.Memory;
  readonly epoch: number;
  readonly worker: number;
}

export interface Thread {
  terminate(): Promise<void>;
}

/** Text and not a file, so that no bundler has to find it. All that a worker does is in the data path's `run`. */
const MAIN = `({ module, memory, epoch, worker }) => {
  const offset = performance.timeOrigin - epoch;
  const now = () => (offset + performance.now()) * ${NANOS_PER_MILLI};
  const { run } = new WebAssembly.Instance(module, { env: { memory }, clock: { now }, windows: { mapWindow: () => 0 } }).exports;
  while (run(worker));
}`;

const NODE_THREADS = "node:worker_threads";
/** Node sets aside 512 MiB of addresses for a thread's compiled JavaScript, of which this one has four lines. */
const CODE_RANGE_MEGABYTES = 16;

async function startNodeThread(start: ThreadStart, onEnd: (cause: string) => void): Promise<Thread> {
  const { Worker }: typeof import("node:worker_threads") =
    nodeModule("worker_threads") ?? (await import(/* @vite-ignore */ /* webpackIgnore: true */ NODE_THREADS));
  // The parent's flags, and those in its NODE_OPTIONS, may name loaders or an input type that do not suit this text.
  const thread = new Worker(`(${MAIN})(require("${NODE_THREADS}").workerData)`, {
    eval: true,
    workerData: start,
    execArgv: [],
    env: {},
    resourceLimits: { codeRangeSizeMb: CODE_RANGE_MEGABYTES },
  });
  thread.on("error", (error) => onEnd(String(error)));
  thread.on("exit", (code) => onEnd(`its thread ended with status ${code}`));
  // A NIC that is never closed must not keep the process alive.
  thread.unref();
  return {
    terminate: async (): Promise<void> => {
      thread.ref();
      await thread.terminate();
    },
  };
}

function startBrowserThread(start: ThreadStart, onEnd: (cause: string) => void): Thread {
  const url = URL.createObjectURL(new Blob([`onmessage = ({ data }) => (${MAIN})(data)`], { type: "text/javascript" }));
  const thread = new Worker(url);
  thread.onerror = (event: ErrorEvent): void =>
    onEnd(event.message ?? "the page's policy does not allow blob: workers");
  thread.postMessage(start);
  return {
    terminate: async (): Promise<void> => {
      thread.terminate();
      URL.revokeObjectURL(url);
    },
  };
}

export async function startThread(start: ThreadStart, onEnd: (cause: string) => void): Promise<Thread> {
  return IS_NODE ? startNodeThread(start, onEnd) : startBrowserThread(start, onEnd);
}
