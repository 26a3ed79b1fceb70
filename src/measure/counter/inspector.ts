/** Exact counts of this thread's JavaScript, from V8 through the inspector protocol. */
import { type Debugger, type HeapProfiler, type Profiler, type Runtime, Session } from "node:inspector";
import type { Allocation, RawScript, ScriptCoverage } from "./protocol.js";

/**
 * Anything smaller is a boxed number. The interpreter makes one for each fraction and each integer of over 31 bits, and
 * optimised code seldom does.
 */
const SMALLEST_OBJECT_BYTES = 24;
/** Built-in functions have no script. */
const NO_SCRIPT = "0";
const THIS_FOLDER = new URL(".", import.meta.url).href;

/** Node's own code was compiled before counting began, and the counter's is not the case's work. */
function isCounted({ scriptId, url }: { scriptId: string; url: string }): boolean {
  return scriptId !== NO_SCRIPT && !/^(node|wasm):/.test(url) && !url.startsWith(THIS_FOLDER);
}

interface HeapNode {
  readonly id: number;
  readonly callFrame: Runtime.CallFrame;
  readonly children: readonly HeapNode[];
}

interface HeapProfile {
  readonly head: HeapNode;
  readonly samples: readonly { readonly nodeId: number; readonly size: number }[];
}

/** What a built-in function allocates goes to the function that called it. */
function allocationsIn({ head, samples }: HeapProfile): Allocation[] {
  const owners = new Map<number, Allocation | undefined>();
  const visit = ({ id, callFrame, children }: HeapNode, caller?: Allocation): void => {
    const { scriptId, lineNumber: line, columnNumber: column } = callFrame;
    const owner = isCounted(callFrame) ? { scriptId, line, column, bytes: 0 } : caller;
    owners.set(id, owner);
    for (const child of children) visit(child, owner);
  };
  visit(head);
  for (const { nodeId, size } of samples) {
    const owner = owners.get(nodeId);
    if (owner && size >= SMALLEST_OBJECT_BYTES) owner.bytes += size;
  }
  return [...new Set(owners.values())].flatMap((owner) => (owner?.bytes ? owner : []));
}

export class Inspector {
  readonly #session = new Session();

  /** V8 counts the blocks only of code that is compiled after this. */
  constructor() {
    this.#session.connect();
    this.#ask("Profiler.enable");
    this.#ask("Profiler.startPreciseCoverage", { callCount: true, detailed: true });
  }

  /** A session on its own thread answers before `post` returns. */
  #ask<Answer>(method: string, parameters: object = {}): Answer {
    let outcome: [Error | null, unknown] = [null, undefined];
    this.#session.post(method, parameters, (error, answer) => {
      outcome = [error, answer];
    });
    if (outcome[0]) throw outcome[0];
    return outcome[1] as Answer;
  }

  /** How often each block has run since the last call. */
  takeCoverage(): ScriptCoverage[] {
    return this.#ask<Profiler.TakePreciseCoverageReturnType>("Profiler.takePreciseCoverage")
      .result.filter(isCounted)
      .map(({ scriptId, functions }) => ({
        scriptId,
        functions: functions.filter(({ ranges }) => ranges.some(({ count }) => count > 0)),
      }));
  }

  /** With a sample for every byte, no object is missed. */
  watchHeap(): void {
    this.#ask("HeapProfiler.startSampling", {
      samplingInterval: 1,
      includeObjectsCollectedByMajorGC: true,
      includeObjectsCollectedByMinorGC: true,
    });
  }

  takeAllocations(): Allocation[] {
    const { profile } = this.#ask<HeapProfiler.StopSamplingReturnType>("HeapProfiler.stopSampling");
    return allocationsIn(profile as unknown as HeapProfile);
  }

  /** For when all is counted, since a debugger changes how code runs. */
  readScripts(isWanted: (scriptId: string, url: string) => boolean): RawScript[] {
    const parsed: Debugger.ScriptParsedEventDataType[] = [];
    this.#session.on("Debugger.scriptParsed", ({ params }) => parsed.push(params));
    this.#ask("Debugger.enable");
    return parsed
      .filter((script) => isCounted(script) && isWanted(script.scriptId, script.url))
      .map(({ scriptId, url, sourceMapURL = "" }) => ({
        scriptId,
        url,
        source: this.#ask<Debugger.GetScriptSourceReturnType>("Debugger.getScriptSource", { scriptId }).scriptSource,
        sourceMapUrl: sourceMapURL,
      }));
  }
}
