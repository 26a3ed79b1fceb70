// Finds the matching flow rule with the lowest `loc`. It costs one lookup for each mask in use.
import { FlowKey, Trait } from "../../generated/constants";
import { FlowGroup } from "../../generated/FlowGroup";
import { FlowSearch } from "../../generated/FlowSearch";
import { FlowTable } from "../../generated/FlowTable";
import { FlowVerdict } from "../../generated/FlowVerdict";
import { Vport } from "../../generated/Vport";
import { Frame } from "../../packet/frame";
import { Worker } from "../worker";
import { flexWordOf, writeKeyRest, writeKeyStart } from "./flow-key";
import { findByPair, findValue, KEY_WORD } from "./key-table";

export function nextSearch(search: FlowSearch): FlowSearch {
  return changetype<FlowSearch>(search.address + FlowSearch.BYTES);
}

function groupAt(table: FlowTable, index: u32): FlowGroup {
  return changetype<FlowGroup>(table.groups + index * FlowGroup.BYTES);
}

function begin(first: Frame, end: Frame, results: FlowSearch): void {
  let search = results;
  for (let frame = first; frame !== end; frame = frame.next) {
    inline.always(writeKeyStart(frame, search.key));
    search.action = 0;
    search.loc = u32.MAX_VALUE;
    search.hits = 0;
    search = nextSearch(search);
  }
}

function consider(search: FlowSearch, verdict: FlowVerdict): void {
  if (verdict.action === 0 || verdict.loc > search.loc) return;
  search.action = verdict.action;
  search.loc = verdict.loc;
  search.hits = verdict.hits;
}

/** `tryGroup` for a run of searches, and a group whose keys have two words and no flex bytes. */
function tryPairs(group: FlowGroup, first: FlowSearch, count: u32): void {
  const traits = group.traits;
  const firstMask = load<u64>(group.mask);
  const secondMask = load<u64>(group.mask, KEY_WORD);
  const table = group.table;
  const end = first.address + count * FlowSearch.BYTES;
  for (let search = first; search.address !== end; search = nextSearch(search)) {
    const word = load<u64>(search.key);
    if ((<u32>word & traits) !== traits) continue;
    const second = load<u64>(search.key, KEY_WORD) & secondMask;
    const verdict = inline.always(findByPair(table.slots, table.shift, table.stride, word & firstMask, second));
    inline.always(consider(search, changetype<FlowVerdict>(verdict)));
  }
}

function tryGroup(group: FlowGroup, frame: Frame, search: FlowSearch, masked: usize): void {
  if (group.lowestLoc > search.loc) return;
  const traits = group.traits;
  let first = load<u64>(search.key);
  if (traits & Trait.FLEX) first |= flexWordOf(frame, traits, group.flexOffset);
  if ((<u32>first & traits) !== traits) return;
  const keyBytes = group.table.keyBytes;
  store<u64>(masked, first & load<u64>(group.mask));
  for (let at = KEY_WORD; at < keyBytes; at += KEY_WORD) {
    store<u64>(masked + at, load<u64>(search.key + at) & load<u64>(group.mask + at));
  }
  inline.always(consider(search, inline.always(findValue<FlowVerdict>(group.table, masked))));
}

/** Lookups that come close together wait for memory together, so each group is tried on all the frames in turn. */
function match(worker: Worker, vport: Vport, table: FlowTable, first: Frame, end: Frame, results: FlowSearch): void {
  begin(first, end, results);
  let search = results;
  for (let frame = first; table.keyBytes > FlowKey.DESTINATION_MAC && frame !== end; frame = frame.next) {
    writeKeyRest(worker, vport, frame, search.key, table.keyBytes);
    search = nextSearch(search);
  }
  for (let index: u32 = 0; index < table.groupCount; index++) {
    const group = groupAt(table, index);
    if (group.table.keyBytes === 2 * KEY_WORD && !(group.traits & Trait.FLEX)) {
      tryPairs(group, results, first.distanceTo(end));
      continue;
    }
    search = results;
    for (let frame = first; frame !== end; frame = frame.next) {
      inline.always(tryGroup(group, frame, search, worker.route.maskedKey));
      search = nextSearch(search);
    }
  }
}

/** Returns the first frame's result; the others' follow it. */
export function matchRun(worker: Worker, vport: Vport, table: FlowTable, first: Frame, end: Frame): FlowSearch {
  match(worker, vport, table, first, end, changetype<FlowSearch>(worker.searches));
  return changetype<FlowSearch>(worker.searches);
}

/** One frame's action, or 0. */
export function matchRules(worker: Worker, vport: Vport, table: FlowTable, frame: Frame): u32 {
  const search = worker.route.search;
  match(worker, vport, table, frame, frame.next, search);
  if (search.action !== 0) frame.hits = search.hits;
  return search.action;
}
