/** Checks the choices of a `dispatch`, and lays them out for the data path. */
import type { Instance } from "../../engine/instance.js";
import { shown } from "./arguments.js";

/** The choice that frees a packet, and so the most outputs that there can be. */
export const FREE = 255;
/** The staging area starts with a word for each choice: the address of its output, or 0. */
const OUTPUTS_BYTES = (FREE + 1) * Int32Array.BYTES_PER_ELEMENT;

export function checkChoices(choices: ArrayLike<number>, count: number): void {
  if (typeof choices !== "object" || typeof choices?.length !== "number")
    throw new TypeError("choices must be an array of numbers, such as a Uint8Array");
  if (choices.length < count) throw new RangeError(`there are ${choices.length} choices for ${count} packets`);
}

export function stageOutput({ words, staging }: Instance, choice: number, address: number): void {
  words[(staging >>> 2) + choice] = address;
}

function wrongChoice(index: number, choice: unknown, outputs: number): RangeError {
  const wanted = `must name one of the ${outputs} outputs, or be ${FREE}`;
  return new RangeError(`choices[${index}] ${wanted}, not ${shown(choice)}`);
}

/** Writes a byte for each packet, and returns the address of the first. */
export function stageChoices(instance: Instance, choices: ArrayLike<number>, count: number, outputs: number): number {
  const { bytes } = instance;
  const first = instance.staging + OUTPUTS_BYTES;
  stageOutput(instance, FREE, 0);
  for (let index = 0; index < count; index++) {
    const choice = choices[index] as number;
    const isOutput = typeof choice === "number" && choice >>> 0 === choice && choice < outputs;
    if (!isOutput && choice !== FREE) throw wrongChoice(index, choice, outputs);
    bytes[first + index] = choice;
  }
  return first | 0;
}
