import { join } from "../../abi/lists.js";
import { Op } from "../../abi/virtchnl-constants.js";
import { RssHash, RssKey, RssTable, Word } from "../../abi/virtchnl-messages.js";
import { fromBase64, toBase64, toMask } from "../../saved-state/values.js";
import type { FunctionState } from "../pci/function-state.js";
import type { SavedVport } from "../pci/state/schema.js";
import { dispatch, dispatchList } from "../virtchnl/dispatch.js";
import type { Rss } from "./rss.js";

export function saveRss({ key, table, hashTypes }: Rss): SavedVport["rss"] {
  return { key: toBase64(key), table: [...table], hashTypes: toMask(hashTypes) };
}

export function loadRss(owner: FunctionState, vportId: number, saved: SavedVport["rss"]): void {
  const key = fromBase64(saved.key);
  dispatch(owner, Op.SET_RSS_KEY, join([RssKey.encode({ vportId, count: key.length }), key]));
  dispatch(owner, Op.SET_RSS_HASH, RssHash.encode({ vportId, ptypeGroups: BigInt(saved.hashTypes) }));
  const table = saved.table.map((value) => Word.encode({ value }));
  dispatchList(owner, Op.SET_RSS_LUT, RssTable, vportId, table);
}
