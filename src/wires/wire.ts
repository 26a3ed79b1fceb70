/** What users write to plug a NIC into something of their own. */

/** The card's socket, into which a wire puts frames. */
export interface WirePort {
  /** Copies a frame in. False if the card is pushing back: try again after its queues have been read. */
  deliver(frame: Uint8Array): boolean;
}

/** What a NIC is plugged into, one frame at a time. Every built-in wire is one too. */
export interface Wire {
  /** Called once, before `createNic` resolves. */
  attach?(port: WirePort): void;
  /**
   * A frame that the card has sent from this Tx queue. The bytes are valid only during the call.
   * Return false to push back: the same frame is offered again later.
   */
  transmit(frame: Uint8Array, queue: number): unknown;
  /** Called once after the card has refused a frame, as soon as it has room for that frame. */
  onRoom?(): void;
  /** Called when the NIC closes, which waits for it. */
  close?(): void | Promise<void>;
}

/** Frames in order. A `Burst` is such a list, and so are `WireFrames`. */
export interface FrameList {
  /** How many frames there are. */
  readonly length: number;
  /** The bytes of one frame. */
  bytes(index: number): Uint8Array;
}

/** Frames that the card has sent. They are valid only during the call that they are passed to. */
export interface WireFrames extends FrameList {
  /** The NIC's memory, in which the frames can be read with nothing allocated. */
  readonly view: DataView;
  /** Where a frame starts in `view`. */
  offset(index: number): number;
  /** A frame's length. */
  byteLength(index: number): number;
  /** The Tx queue that sent a frame. */
  queue(index: number): number;
}

/** The card's socket, for a wire that works in bursts. */
export interface BurstWirePort extends WirePort {
  /** Copies frames in until the card pushes back, and returns how many. */
  deliverBurst(frames: readonly Uint8Array[] | FrameList): number;
  /** Says that the wire has room again, so that the frames it refused are offered at once. */
  resume(): void;
  /** Takes the link down or brings it up. It starts out up. */
  setLink(isUp: boolean): void;
}

/** What a NIC is plugged into, a burst at a time. */
export interface BurstWire {
  /** Called once, before `createNic` resolves. */
  attach?(port: BurstWirePort): void;
  /** Takes frames from the front of the list and returns how many. The rest are offered again later. */
  transmitBurst(frames: WireFrames): number;
  /** Called once after the card has refused a frame, as soon as it has room for that frame. */
  onRoom?(): void;
  /** Called when the NIC closes, which waits for it. */
  close?(): void | Promise<void>;
}

/** Whatever a port can be plugged into. "loopback" brings every sent frame back, and "discard" none. */
export type AnyWire = "loopback" | "discard" | Wire | BurstWire;
