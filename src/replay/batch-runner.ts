import type { Scanner } from "../capture/read/scanner.js";
import type { Recorder } from "../capture/write/recorder.js";
import { BuiltInWire } from "../nic/built-in-wire.js";
import { Backend } from "../wires/backend.js";
import type { Wire } from "../wires/wire.js";

/** What takes a capture through a card, a batch at a time. */
export interface BatchRunner {
  /** In the card's memory, so that frames go from the file to the rings with one copy. */
  readonly scanner: Scanner;
  /** Where the frames that were sent go, if they are kept. */
  readonly recorder: Recorder | undefined;
  /** Takes the scanner's batch. When it resolves, the rings are empty again and every frame is accounted for. */
  run(signal: AbortSignal): Promise<void>;
}

class UnattendedBackend extends Backend {
  send(): number {
    return 0;
  }

  receive(): number {
    return 0;
  }

  protected onPlug(): void {}
}

/** A wire that leaves the card's frame rings to a runner. */
export function unattendedWire(): Wire {
  return new BuiltInWire(new UnattendedBackend("the capture's wire"));
}
