import { Idpf } from "../../abi/descriptors.js";
import { join, readList, readStruct } from "../../abi/lists.js";
import { Limit } from "../../abi/records/limits.js";
import { Op } from "../../abi/virtchnl-constants.js";
import { RssHash, RssKey, RssTable, Word } from "../../abi/virtchnl-messages.js";
import { ensure } from "../../engine/validation.js";
import type { FunctionState } from "../pci/function-state.js";
import type { Handlers } from "./handler.js";
import { Refuse } from "./refusals.js";

function getKey(owner: FunctionState, request: Uint8Array): Uint8Array {
  const { vportId } = readStruct(RssKey, request);
  const { key } = owner.vport(vportId).rss;
  return join([RssKey.encode({ vportId, count: key.length }), key]);
}

function setKey(owner: FunctionState, request: Uint8Array): undefined {
  const { vportId, count } = readStruct(RssKey, request);
  ensure(
    count > 0 && count <= Idpf.RSS_KEY_LEN,
    `a key has 1 to ${Idpf.RSS_KEY_LEN} bytes, not ${count}`,
    Refuse.EINVAL,
  );
  ensure(request.length >= RssKey.bytes + count, `the message is too short for a key of ${count} bytes`, Refuse.EINVAL);
  owner.vport(vportId).rss.key = request.subarray(RssKey.bytes, RssKey.bytes + count);
}

function getTable(owner: FunctionState, request: Uint8Array): Uint8Array {
  const { vportId } = readStruct(RssTable, request);
  const { table } = owner.vport(vportId).rss;
  return join([RssTable.encode({ vportId, count: table.length }), ...table.map((value) => Word.encode({ value }))]);
}

/** An entry may name a queue that the vport has given up: Linux keeps its table while it changes the queue count. */
function setTable(owner: FunctionState, request: Uint8Array): undefined {
  const [{ vportId, lutEntriesStart }, entries] = readList(RssTable, Word, request);
  const { table } = owner.vport(vportId).rss;
  ensure(
    entries.length > 0 && lutEntriesStart + entries.length <= table.length,
    `the RSS table has ${Limit.RSS_TABLE} entries`,
    Refuse.EINVAL,
  );
  for (const { value } of entries)
    ensure(value < owner.settings.queues, `the RSS table names Rx queue ${value}, which cannot exist`, Refuse.EINVAL);
  table.splice(lutEntriesStart, entries.length, ...entries.map(({ value }) => value));
}

function getHash(owner: FunctionState, request: Uint8Array): Uint8Array {
  const { vportId } = readStruct(RssHash, request);
  return RssHash.encode({ vportId, ptypeGroups: owner.vport(vportId).rss.hashTypes });
}

function setHash(owner: FunctionState, request: Uint8Array): undefined {
  const { vportId, ptypeGroups } = readStruct(RssHash, request);
  owner.vport(vportId).rss.hashTypes = ptypeGroups;
}

export const rssHandlers: Handlers = {
  [Op.GET_RSS_KEY]: getKey,
  [Op.SET_RSS_KEY]: setKey,
  [Op.GET_RSS_LUT]: getTable,
  [Op.SET_RSS_LUT]: setTable,
  [Op.GET_RSS_HASH]: getHash,
  [Op.SET_RSS_HASH]: setHash,
};
