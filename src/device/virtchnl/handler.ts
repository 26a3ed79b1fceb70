import type { FunctionState } from "../pci/function-state.js";

/** Returns the reply's payload, or nothing to have the request echoed. It refuses by throwing, before it changes anything. */
export type Handler = (owner: FunctionState, request: Uint8Array) => Uint8Array | undefined;

export type Handlers = Readonly<Record<number, Handler>>;
