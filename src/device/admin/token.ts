import { DeviceError } from "../../engine/errors.js";
import { describeTarget, type FunctionName } from "../../rules/schema.js";

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const TOKEN_BYTES = 16;

export function isToken(text: unknown): boolean {
  return typeof text === "string" && UUID.test(text);
}

/** No message shows a token, not even a malformed one. */
export function parseToken(text: string): Uint8Array {
  if (!isToken(text)) throw new RangeError("a token is a UUID: hexadecimal digits in groups of 8-4-4-4-12");
  return Uint8Array.from(text.match(/[\da-f]{2}/gi) ?? [], (byte) => Number.parseInt(byte, 16));
}

/** The VF token, by which a VF's user says that it trusts the PF's owner. It cannot be read back. */
export class TokenGate {
  #token: Uint8Array | undefined;
  readonly #open = new Set<FunctionName>();

  isOpen(target: FunctionName): boolean {
    return this.#open.has(target);
  }

  set(token: Uint8Array): void {
    if (token.length !== TOKEN_BYTES) throw new DeviceError("EINVAL", `a token has ${TOKEN_BYTES} bytes`);
    if (this.#hasOpenVf) throw new DeviceError("EBUSY", "the token cannot change while a VF is open");
    this.#token = Uint8Array.from(token);
  }

  /** Returns the function that closes it again. */
  open(target: FunctionName, token: Uint8Array | undefined): () => void {
    if (target === "pf" && !this.#hasOpenVf) {
      if (token && !this.isOpen(target)) this.set(token);
    } else {
      this.#check(target, token);
    }
    if (this.isOpen(target)) throw new DeviceError("EBUSY", `${describeTarget(target)} is open already`);
    this.#open.add(target);
    let isHeld = true;
    return () => {
      if (isHeld) this.#open.delete(target);
      isHeld = false;
    };
  }

  get #hasOpenVf(): boolean {
    return [...this.#open].some((target) => target !== "pf");
  }

  #check(target: FunctionName, token: Uint8Array | undefined): void {
    if (!this.#token && token) throw new DeviceError("EINVAL", "the card has no token");
    // Every byte is compared, so that the time taken says nothing about the token.
    const difference = this.#token?.reduce((bits, byte, at) => bits | (byte ^ (token?.[at] ?? ~byte)), 0);
    if (difference) throw new DeviceError("EACCES", `opening ${describeTarget(target)} needs the card's token`);
  }
}
