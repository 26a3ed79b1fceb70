/** Records over a stream of bytes in both directions, with a limit on every wait. */

import { decodeText } from "../engine/host.js";
import { after } from "../engine/timers.js";
import { ensure, isBytes } from "../engine/validation.js";
import { type Format, RecordReader, RecordType, type SavedRecord } from "../saved-state/records.js";
import { printable } from "../saved-state/values.js";

/** The parts of a Node.js socket, or any other Duplex, that a migration uses. */
export interface NodeDuplex extends AsyncIterable<Uint8Array> {
  /** Sends bytes, and calls `done` when they have left. */
  write(chunk: Uint8Array, done: (error?: Error | null) => void): unknown;
  /** Closes the sending side once all is sent. */
  end(): unknown;
  /** Closes both sides at once. */
  destroy(): unknown;
  /** Reports a failure of the connection. */
  on(event: "error", listener: (error: Error) => void): unknown;
}

/** A connection for one migration, which closes it: a Node.js Duplex, or a pair of web streams. */
export type MigrationStream =
  NodeDuplex | { readonly readable: ReadableStream<Uint8Array>; readonly writable: WritableStream<Uint8Array> };

/** How long one side of a migration waits for the other. */
export interface WaitOptions {
  /** The longest that the other side may keep this one waiting, in milliseconds: 1 to 3,600,000. Default 10,000. */
  timeout?: number;
  /** Calls the migration off. */
  signal?: AbortSignal;
}

export interface Transport {
  /** Undefined at the end. */
  read(): Promise<Uint8Array | undefined>;
  write(chunk: Uint8Array): Promise<void>;
  close(isDone: boolean): void;
}

/** A refusal is one line of an error message. */
const MAX_REASON_BYTES = 1024;

function ignore(): void {}

function nodeTransport(stream: NodeDuplex): Transport {
  const chunks = stream[Symbol.asyncIterator]();
  // Errors come out of reading and writing.
  stream.on("error", ignore);
  return {
    read: async (): Promise<Uint8Array | undefined> => (await chunks.next()).value,
    write: (chunk: Uint8Array): Promise<void> =>
      new Promise((resolve, reject) => stream.write(chunk, (error) => (error ? reject(error) : resolve()))),
    close(isDone: boolean): void {
      if (isDone) stream.end();
      else stream.destroy();
      // A socket closes only once its end has been read.
      chunks.next().catch(ignore);
    },
  };
}

export function transportOf(stream: MigrationStream): Transport {
  if (typeof (stream as Partial<NodeDuplex> | undefined)?.write === "function")
    return nodeTransport(stream as NodeDuplex);
  const { readable, writable } = (stream ?? {}) as Partial<Exclude<MigrationStream, NodeDuplex>>;
  ensure(readable?.getReader && writable?.getWriter, "the stream must be a Node.js Duplex or { readable, writable }");
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  return {
    read: async (): Promise<Uint8Array | undefined> => (await reader.read()).value,
    write: (chunk: Uint8Array): Promise<void> => writer.write(chunk),
    close(isDone: boolean): void {
      (isDone ? writer.close() : writer.abort()).catch(ignore);
      reader.cancel().catch(ignore);
    },
  };
}

/** The other side has said that it will not go on. */
export class Refusal extends Error {}

export class Channel {
  bytesSent = 0;
  readonly #reader: RecordReader;

  constructor(
    readonly transport: Transport,
    incoming: Format,
    readonly limits: WaitOptions & { timeout: number },
  ) {
    this.#reader = new RecordReader(incoming);
  }

  async send(...records: Uint8Array[]): Promise<void> {
    for (const record of records) {
      await this.#wait(() => this.transport.write(record));
      this.bytesSent += record.length;
    }
  }

  async receive(): Promise<SavedRecord> {
    for (;;) {
      const record = this.#reader.next();
      if (record?.type === RecordType.REFUSE) {
        const reason = decodeText(record.payload.subarray(0, MAX_REASON_BYTES));
        throw new Refusal(`the other side refused: ${printable(reason)}`);
      }
      if (record) return record;
      const chunk = await this.#wait(() => this.transport.read());
      ensure(chunk !== undefined, "the connection was closed");
      ensure(isBytes(chunk), "the stream must carry bytes, not text or objects");
      this.#reader.push(chunk);
    }
  }

  async expect(type: number): Promise<void> {
    const record = await this.receive();
    ensure(record.type === type, `the other side sent a record of type ${record.type} in place of ${type}`);
  }

  async #wait<T>(start: () => Promise<T>): Promise<T> {
    const { timeout, signal } = this.limits;
    signal?.throwIfAborted();
    let giveUp: (reason: unknown) => void = ignore;
    const abort = (): void => giveUp(signal?.reason);
    const cancel = after(timeout, () => giveUp(new Error(`the other side did nothing for ${timeout} ms`)));
    signal?.addEventListener("abort", abort);
    try {
      return await new Promise<T>((resolve, reject) => {
        giveUp = reject;
        start().then(resolve, reject);
      });
    } finally {
      cancel();
      signal?.removeEventListener("abort", abort);
    }
  }
}
