/** A card's links: what lies between its workers and a wire. */
import { arrayOf, defineRecord, ref } from "../layout.js";
import { Credit, FrameEntry, FrameRing } from "./bus.js";
import { Limit } from "./limits.js";
import { Memif } from "./links/memif.js";
import { Progress } from "./switch.js";
import { DropTable, Vport } from "./vport.js";

/** One frame of a burst, in the link's memory. */
export const LinkFrame = defineRecord(
  "LinkFrame",
  {},
  {
    data: "ptr",
    length: "u32",
    /** The header that lies before `data`, on links that have one. */
    entry: ref(FrameEntry),
    /** The ring's position behind this frame. */
    next: "u32",
  },
);

export const Link = defineRecord(
  "Link",
  { methodsIn: "wires/link" },
  {
    index: "u32",
    isUp: "bool",
    /** Nothing is at the far end, so a frame's room is free again at once. */
    discards: "bool",
    /** The WireOffload requests that the wire carries out itself, and the most segments that it makes of one UDP frame. */
    offloads: "u32",
    maxSegments: "u32",
    /** Most of each frame is the same as in those before it, as a generator's are, so a peer's buffer mostly has it already. */
    repeatsPayloads: "bool",
    /** The set of the vports on it. Frames from the link, or from one of these, reach no others. */
    vports: Limit.VPORTS / 8,
    /** Set while one promiscuous vport is all that is on it, and the switch has nothing to decide. */
    soleVport: ref(Vport),
    /** Set while the workers use a peer's rings themselves, and not the frame rings. */
    peer: ref(Memif),
    ingress: ref(FrameRing),
    /** A frame ring for each worker. */
    egress: arrayOf("ptr", Limit.WORKERS),
  },
  // The worker that takes the link's frames writes these.
  { progress: Progress, credit: Credit, mayHaveMore: "bool", arrivalCount: "u32" },
  { arrivals: arrayOf(LinkFrame, Limit.BURST) },
  // Any thread adds to these, atomically.
  { drops: DropTable.BYTES },
);
