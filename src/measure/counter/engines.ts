import { COUNTER_PREFIX, instrument } from "./instrument.js";

function isEngine(module: WebAssembly.Module): boolean {
  return WebAssembly.Module.imports(module).some((entry) => entry.module === "clock" && entry.name === "now");
}

function countersOf(exports: WebAssembly.Exports): [name: string, counter: WebAssembly.Global][] {
  return Object.entries(exports).flatMap(([name, value]) =>
    name.startsWith(COUNTER_PREFIX) ? [[name.slice(COUNTER_PREFIX.length), value as WebAssembly.Global]] : [],
  );
}

/**
 * Gives every engine of this process the counting build. It steps in where WebAssembly is compiled, so it also reaches a
 * splitq that is another copy than this one, or is inside a bundle.
 */
export class EngineCounter {
  /** Weak, because each keeps gigabytes of addresses. A NIC that the cases share lives on by itself. */
  #known: WeakRef<WebAssembly.Exports>[] = [];
  /** While counting, so that the work of a NIC that is dropped meanwhile is not lost. */
  #held: WebAssembly.Exports[] | undefined;

  constructor() {
    WebAssembly.Module = new Proxy(WebAssembly.Module, {
      construct: (Module, [wasm]): WebAssembly.Module => {
        const module = new Module(wasm);
        return isEngine(module) ? new Module(instrument(wasm, module)) : module;
      },
    });
    WebAssembly.Instance = new Proxy(WebAssembly.Instance, {
      construct: (Instance, [module, imports]): WebAssembly.Instance => {
        const instance = new Instance(module, imports);
        this.#known.push(new WeakRef(instance.exports));
        this.#held?.push(instance.exports);
        return instance;
      },
    });
  }

  start(): void {
    this.#known = this.#known.filter((engine) => engine.deref());
    this.#held = this.#known.map((engine) => engine.deref() ?? {});
    for (const [, counter] of this.#held.flatMap(countersOf)) counter.value = 0n;
  }

  /** The instructions that each function has executed since `start`, in all engines together. */
  stop(): [name: string, instructions: number][] {
    const totals = new Map<string, number>();
    for (const [name, { value }] of this.#held?.flatMap(countersOf) ?? []) {
      if (value > 0) totals.set(name, (totals.get(name) ?? 0) + Number(value));
    }
    this.#held = undefined;
    return [...totals];
  }
}
