import { join, readList, readStruct } from "../../abi/lists.js";
import { Itr, registersOf, VectorRegisters } from "../../abi/registers.js";
import { Op } from "../../abi/virtchnl-constants.js";
import { AllocVectors, QueueVector, QueueVectorMaps, VectorChunk, VectorChunks } from "../../abi/virtchnl-messages.js";
import { ensure } from "../../engine/validation.js";
import type { FunctionState } from "../pci/function-state.js";
import { MAILBOX_VECTOR } from "../pci/vectors.js";
import type { Handlers } from "./handler.js";
import { Refuse } from "./refusals.js";

function idsFrom(start: number, count: number): number[] {
  return Array.from({ length: count }, (_, at) => start + at);
}

/** In one chunk, which is all that DPDK reads. */
function allocate({ vectors, settings }: FunctionState, request: Uint8Array): Uint8Array {
  const { numVectors } = readStruct(AllocVectors, request);
  ensure(numVectors > 0, "the message asks for no vector", Refuse.EINVAL);
  const starts = idsFrom(MAILBOX_VECTOR + 1, Math.max(0, settings.vectors - numVectors));
  const start = starts.find((first) => idsFrom(first, numVectors).every((id) => !vectors.allocated.has(id)));
  ensure(start, `${numVectors} vectors are more than this function has free`, Refuse.ENOSPC);
  for (const id of idsFrom(start, numVectors)) vectors.allocated.add(id);
  const control = registersOf(settings.kind).vectors + start * VectorRegisters.SPACING;
  const chunk = VectorChunk.encode({
    startVectorId: start,
    startEvvId: start,
    numVectors,
    dynctlRegStart: control,
    dynctlRegSpacing: VectorRegisters.SPACING,
    itrnRegStart: control + VectorRegisters.FIRST_ITR,
    itrnRegSpacing: VectorRegisters.SPACING,
    itrnIndexSpacing: VectorRegisters.ITR_SPACING,
  });
  return join([AllocVectors.encode({ numVectors, count: 1 }), chunk]);
}

function deallocate(owner: FunctionState, request: Uint8Array): undefined {
  const { allocated } = owner.vectors;
  const ids = readList(VectorChunks, VectorChunk, request)[1].flatMap(({ startVectorId, numVectors }) => {
    ensure(numVectors <= allocated.size, `${numVectors} vectors are more than were allocated`, Refuse.EINVAL);
    return idsFrom(startVectorId, numVectors);
  });
  for (const id of ids) ensure(allocated.has(id), `vector ${id} is not allocated`, Refuse.ENXIO);
  for (const id of ids) allocated.delete(id);
  for (const queue of [...owner.vports.values()].flatMap(({ queues }) => queues)) {
    if (queue.interrupt && !allocated.has(queue.interrupt.vector)) queue.interrupt = undefined;
  }
}

function remap(owner: FunctionState, request: Uint8Array, isMapping: boolean): undefined {
  const [{ vportId }, maps] = readList(QueueVectorMaps, QueueVector, request);
  const vport = owner.vport(vportId);
  ensure(maps.length > 0, "the message names no queue", Refuse.EINVAL);
  const changes = maps.map(({ queueType, queueId, vectorId, itrIdx }) => {
    ensure(!isMapping || owner.vectors.allocated.has(vectorId), `vector ${vectorId} is not allocated`, Refuse.ENXIO);
    ensure(!isMapping || itrIdx <= Itr.NONE, `there is no ITR ${itrIdx}`, Refuse.EINVAL);
    return [vport.queue(queueType, queueId), isMapping ? { vector: vectorId, interval: itrIdx } : undefined] as const;
  });
  for (const [queue, interrupt] of changes) queue.interrupt = interrupt;
}

export const vectorHandlers: Handlers = {
  [Op.ALLOC_VECTORS]: allocate,
  [Op.DEALLOC_VECTORS]: deallocate,
  [Op.MAP_QUEUE_VECTOR]: (owner: FunctionState, request: Uint8Array) => remap(owner, request, true),
  [Op.UNMAP_QUEUE_VECTOR]: (owner: FunctionState, request: Uint8Array) => remap(owner, request, false),
};
