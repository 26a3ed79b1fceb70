import * as z from "zod";
import { MAX_MAPPINGS, PAGE_BYTES } from "../../device/pci/dma.js";
import { SystemError } from "../system.js";
import { MAX_MESSAGE_FDS } from "../unix-socket.js";
import { fieldsOf, invalid, MAX_TRANSFER_BYTES, Version } from "./protocol.js";

const SUPPORTED = { major: 0, minor: 0 } as const;

const count = z.number().int().nonnegative().optional();
const proposalSchema = z.object({
  capabilities: z
    .object({
      max_msg_fds: count,
      max_data_xfer_size: count,
      max_dma_maps: count,
      pgsizes: z.number().optional(),
      write_multiple: z.boolean().optional(),
    })
    .default({}),
});
type Capabilities = z.infer<typeof proposalSchema>["capabilities"];

function parseCapabilities(data: Buffer): Capabilities {
  if (data.length === 0) return {};
  if (data.at(-1) !== 0) throw invalid("the version data does not end with a NUL");
  try {
    return proposalSchema.parse(JSON.parse(data.toString("utf8", 0, data.length - 1))).capabilities;
  } catch {
    throw invalid("the version data is not a JSON object of capabilities");
  }
}

/** Answers VERSION with our value for each capability that the client named. */
export function negotiate(request: Buffer): { payload: Buffer; maxTransferBytes: number } {
  const { major } = fieldsOf(Version, request);
  if (major !== SUPPORTED.major) throw new SystemError("ENOTSUP", `vfio-user version ${major} is not supported`);
  const proposed = parseCapabilities(request.subarray(Version.bytes));
  const maxTransferBytes = Math.min(proposed.max_data_xfer_size ?? MAX_TRANSFER_BYTES, MAX_TRANSFER_BYTES);
  const ours: Required<Capabilities> = {
    max_msg_fds: Math.min(proposed.max_msg_fds ?? 1, MAX_MESSAGE_FDS),
    max_data_xfer_size: maxTransferBytes,
    max_dma_maps: MAX_MAPPINGS,
    pgsizes: PAGE_BYTES,
    write_multiple: proposed.write_multiple === true,
  };
  const capabilities = Object.fromEntries(Object.entries(ours).filter(([name]) => name in proposed));
  const data = Buffer.from(`${JSON.stringify({ capabilities })}\0`);
  return { payload: Buffer.concat([Version.encode(SUPPORTED), data]), maxTransferBytes };
}
