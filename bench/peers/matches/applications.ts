import { dpdkPort } from "../dpdk.js";
import type { Match } from "../match.js";

const FRAME_BYTES = 64;

/** The round trip with an application between receive and send. */
export default ["route", "flows", "filter"].map((application) => ({
  name: `${application}/${FRAME_BYTES}`,
  peers: Object.fromEntries(["vhost", "memif"].map((kind) => [kind, dpdkPort("apps", kind, application, FRAME_BYTES)])),
})) satisfies Match[];
