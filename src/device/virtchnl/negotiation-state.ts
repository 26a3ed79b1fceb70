/** Saves and loads how far a driver has negotiated, and what it was granted. */
import { Op } from "../../abi/virtchnl-constants.js";
import * as messages from "../../abi/virtchnl-messages.js";
import { ensure } from "../../engine/validation.js";
import { toMask } from "../../saved-state/values.js";
import { type FunctionState, Phase } from "../pci/function-state.js";
import { CAPABILITY_WORDS, PHASES, type SavedFunction } from "../pci/state/schema.js";
import { dispatch } from "./dispatch.js";
import { grant } from "./negotiation.js";

type SavedNegotiation = Pick<SavedFunction, "phase" | "capabilities">;

export function saveNegotiation({ phase, capabilities }: FunctionState): SavedNegotiation {
  const words = CAPABILITY_WORDS.map((name) => [name, toMask(capabilities.granted[name])]);
  return { phase: PHASES[phase] ?? "reset", capabilities: Object.fromEntries(words) };
}

/** Refuses capabilities that the function does not offer. Returns the request that asks for them. */
export function checkCapabilities(owner: FunctionState, saved: SavedFunction["capabilities"]): Uint8Array {
  const words = CAPABILITY_WORDS.map((name) => [name, BigInt(saved[name])]);
  const request = messages.Capabilities.encode(Object.fromEntries(words));
  const granted = grant(messages.Capabilities.decode(request), owner.settings);
  for (const name of CAPABILITY_WORDS) {
    const missing = BigInt(saved[name]) & ~BigInt(granted[name]);
    ensure(missing === 0n, `the saved function has ${name} 0x${missing.toString(16)}, which this one does not offer`);
  }
  return request;
}

export function loadNegotiation(owner: FunctionState, { phase, capabilities }: SavedNegotiation): void {
  owner.phase = Math.min(PHASES.indexOf(phase), Phase.VERSIONED);
  if (phase === "negotiated") dispatch(owner, Op.GET_CAPS, checkCapabilities(owner, capabilities));
}
