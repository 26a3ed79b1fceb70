// The steering stage chooses the Rx queue within a vport: by the switch's rule, flow rules, class filters, ATR and last RSS.
import { Action, Drop, RuleSubject, Transport, VportFeature } from "../../generated/constants";
import { Vport } from "../../generated/Vport";
import { Frame } from "../../packet/frame";
import { wordAt } from "../../ring/tables";
import { Worker } from "../worker";
import { matchRules, matchRun, nextSearch } from "./flow-match";
import { recall } from "./learning";
import { spread } from "./rss";
import { firstTagSeen } from "./tags";

/** As in Linux, where tc runs after steering, a filter's drop holds even for a frame that has its queue. */
function applyClassFilters(worker: Worker, vport: Vport, frame: Frame, earlier: u32): u32 {
  const hits = frame.hits;
  const action = matchRules(worker, vport, vport.classFilters, frame);
  if (earlier === 0 || action === Action.DROP) return action === Action.PASS ? 0 : action;
  frame.hits = hits;
  return earlier;
}

/** What follows the switch's and the administrator's rules, which gave `ruled`. */
function findLaterAction(worker: Worker, vport: Vport, frame: Frame, ruled: u32): u32 {
  let action = ruled === 0 && vport.driverRules.exists ? matchRules(worker, vport, vport.driverRules, frame) : ruled;
  if (action !== Action.DROP && vport.classFilters.exists) action = applyClassFilters(worker, vport, frame, action);
  if (action === 0 && vport.learned.exists && frame.transportKind === Transport.TCP) {
    action = recall(vport.learned, frame);
    // A driver may have more Tx queues than Rx queues, or have stopped one since.
    if (wordAt<usize>(vport.rxQueues, action & Action.NUMBER_MASK) === 0) action = 0;
    if (action !== 0 && frame.hits === 0) frame.hits = vport.learned.hits;
  }
  if (action !== 0 || !vport.classes.exists) return action;
  const priority = <u32>(<u16>firstTagSeen(vport, frame)) >> RuleSubject.PRIORITY_SHIFT;
  return Action.CLASS + load<u8>(vport.classes.byPriority + priority);
}

/** The control plane lets an action name only a class that exists. */
function queueOf(vport: Vport, frame: Frame, action: u32): usize {
  const number = action & Action.NUMBER_MASK;
  if (action & Action.QUEUE) return wordAt<usize>(vport.rxQueues, number);
  if (action === Action.DROP) return 0;
  const first = <u32>load<u8>(vport.classes.firstQueues + number);
  return wordAt<usize>(vport.rxQueues, first + (frame.hash % <u32>load<u8>(vport.classes.queueCounts + number)));
}

function obey(vport: Vport, frame: Frame, action: u32): void {
  if (action !== 0) frame.queue = inline.always(queueOf(vport, frame, action));
  if (frame.queue === 0) frame.drop = action === Action.DROP ? Drop.RULE : Drop.QUEUE_STOPPED;
}

function applyRules(worker: Worker, vport: Vport, switchAction: u32, first: Frame, end: Frame): void {
  const isMatched = switchAction === 0 && vport.adminRules.exists;
  const hasLater =
    vport.driverRules.exists || vport.classFilters.exists || vport.learned.exists || vport.classes.exists;
  let search = isMatched ? matchRun(worker, vport, vport.adminRules, first, end) : worker.route.search;
  if (isMatched && !hasLater) {
    for (let frame = first; frame !== end; frame = frame.next) {
      frame.hits = search.hits;
      inline.always(obey(vport, frame, search.action));
      search = nextSearch(search);
    }
    return;
  }
  for (let frame = first; frame !== end; frame = frame.next) {
    frame.hits = isMatched ? search.hits : 0;
    obey(vport, frame, findLaterAction(worker, vport, frame, isMatched ? search.action : switchAction));
    search = nextSearch(search);
  }
}

/**
 * Sets each frame's hash and queue. On a vport with rules it also says why a frame has no queue, and names a counter in
 * `hits`. It counts nothing itself, since it runs again for frames that were pushed back.
 */
export function steer(worker: Worker, vport: Vport, switchAction: u32, first: Frame, end: Frame): void {
  spread(worker, vport, first, end);
  if (vport.features & VportFeature.STEERING) applyRules(worker, vport, switchAction, first, end);
}
