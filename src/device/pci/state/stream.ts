/** A function's saved state as a stream: its header, then its state. */

import { ensure } from "../../../engine/validation.js";
import { decodeJson, type Format, RecordReader, RecordType } from "../../../saved-state/records.js";
import { type FunctionHeader, functionHeaderSchema, functionStateSchema, type SavedFunction } from "./schema.js";

export const FUNCTION_FORMAT: Format = { magic: "SPLITQFN", version: 2, name: "saved function" };

export class FunctionStream {
  readonly reader = new RecordReader(FUNCTION_FORMAT);
  #header: FunctionHeader | undefined;
  #state: SavedFunction | undefined;
  #failure: unknown;

  /** `checkHeader` may refuse the stream as soon as its header has come. */
  constructor(readonly checkHeader: (header: FunctionHeader) => void = () => {}) {}

  /** A stream that has failed stays failed, and takes no more. */
  push(chunk: Uint8Array): void {
    if (this.#failure) throw this.#failure;
    try {
      this.reader.push(chunk);
      this.#read();
    } catch (error) {
      this.#failure = error;
      throw error;
    }
  }

  finish(): { header: FunctionHeader; state: SavedFunction } {
    if (this.#failure) throw this.#failure;
    ensure(this.#header && this.#state, "the saved function is cut short");
    return { header: this.#header, state: this.#state };
  }

  #read(): void {
    while (!this.#state) {
      const record = this.reader.next();
      if (!record) return;
      const expected = this.#header ? RecordType.STATE : RecordType.HEADER;
      ensure(
        record.type === expected,
        `the saved function has a record of type ${record.type} in place of ${expected}`,
      );
      if (this.#header) {
        this.#state = decodeJson(functionStateSchema, record.payload);
      } else {
        this.#header = decodeJson(functionHeaderSchema, record.payload);
        this.checkHeader(this.#header);
      }
    }
    ensure(this.reader.unread === 0, "bytes follow the end of the saved function");
  }
}
