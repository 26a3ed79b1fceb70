// The embedded switch: which vports get a frame, and whether it goes to the wire.
import { Card } from "../../generated/Card";
import { Cast, Drop, WireMode } from "../../generated/constants";
import { Route } from "../../generated/Route";
import { Switch } from "../../generated/Switch";
import { SwitchEntry } from "../../generated/SwitchEntry";
import { Vport } from "../../generated/Vport";
import { Frame } from "../../packet/frame";
import { Ethernet } from "../../packet/headers";
import { Link } from "../../wires/link";
import { mix } from "./key-table";
import { applyDefaultRule, applyRules, findStrangers } from "./rules";
import { tagAt } from "./tags";
import { VportSet } from "./vport-set";

/** The entry with this key, or the free one where it would go, whose set is empty. */
export function findEntry(table: Switch, key: u64): SwitchEntry {
  let slot = <u32>(inline.always(mix(0, key)) >> table.shift);
  let entry = changetype<SwitchEntry>(table.entries + slot * SwitchEntry.BYTES);
  while (entry.key !== key && entry.key !== 0) {
    slot = (slot + 1) & <u32>(u64.MAX_VALUE >> table.shift);
    entry = changetype<SwitchEntry>(table.entries + slot * SwitchEntry.BYTES);
  }
  return entry;
}

function ownersOf(table: Switch, address: usize): v128 {
  return v128.load(inline.always(findEntry(table, load<u64>(address) & Ethernet.ADDRESS_MASK)).vports);
}

function isSpoofed(table: Switch, sender: Vport, frame: Frame, strangers: v128): bool {
  const self = VportSet.of(sender.slot);
  if (v128.any_true(v128.and(strangers, self))) return true;
  const source = frame.data + Ethernet.SOURCE;
  if ((load<u64>(source) & Ethernet.ADDRESS_MASK) === sender.mac) return false;
  return (load<u8>(source) & Ethernet.GROUP_BIT) !== 0 || !v128.any_true(v128.and(ownersOf(table, source), self));
}

function chosenBy(route: Route): v128 {
  return v128.andnot(v128.or(v128.load(route.vports), v128.load(route.listeners)), v128.load(route.outsiders));
}

function routeFromWire(table: Switch, frame: Frame, route: Route, strangers: v128): v128 {
  if (table.wire.lookups !== 0) {
    applyRules(table, route, table.wire, frame);
    if (!v128.any_true(chosenBy(route))) applyDefaultRule(table, route, frame);
  }
  const vports = v128.andnot(chosenBy(route), strangers);
  // The switch outside sends a group's frame back to the whole card, its sender included.
  return table.isVepa && frame.isGroup ? v128.andnot(vports, ownersOf(table, frame.data + Ethernet.SOURCE)) : vports;
}

/** Unicast that has an owner on the card goes to that owner alone, so promiscuous vports do not see it. */
function routeFromVport(card: Card, link: Link, sender: Vport, frame: Frame, route: Route, strangers: v128): v128 {
  const table = card.switchTable;
  if (sender.origin.lookups !== 0) applyRules(table, route, sender.origin, frame);
  const barred = table.isVepa ? v128.not(VportSet.empty()) : v128.or(strangers, VportSet.of(sender.slot));
  const owners = v128.andnot(v128.load(route.vports), v128.or(barred, v128.load(route.outsiders)));
  if (!frame.isGroup && v128.any_true(owners)) return owners;
  const local = v128.andnot(chosenBy(route), barred);
  if (!link.isUp) {
    if (!v128.any_true(local) && route.drop === Drop.NONE) route.drop = Drop.LINK_DOWN;
  } else if (card.wireMode === WireMode.LOOPBACK) {
    return v128.or(local, routeFromWire(table, frame, route, strangers));
  } else {
    route.toWire = true;
  }
  return local;
}

/** A mirror sees every VLAN, unless a port VLAN confines it. */
function mirrorsOf(table: Switch, sender: Vport, route: Route, strangers: v128): v128 {
  const barred = v128.or(v128.and(strangers, v128.load(table.hasPortVlan)), v128.load(route.outsiders));
  const mirrors = v128.andnot(v128.load(route.mirrors), barred);
  return sender.exists ? v128.andnot(mirrors, VportSet.of(sender.slot)) : mirrors;
}

function chooseVports(card: Card, link: Link, sender: Vport, frame: Frame, route: Route): v128 {
  const table = card.switchTable;
  const strangers = table.prunes ? findStrangers(table, route, frame) : VportSet.empty();
  if (sender.exists && sender.loopback) return VportSet.of(sender.slot);
  if (!(sender.exists ? sender.linkUp : link.isUp)) route.drop = Drop.LINK_DOWN;
  else if (sender.exists && sender.spoofCheck && isSpoofed(table, sender, frame, strangers)) route.drop = Drop.SPOOF;
  if (route.drop !== Drop.NONE) return VportSet.empty();

  const cast = frame.cast;
  const listeners =
    cast === Cast.UNICAST ? table.allUnicast : cast === Cast.MULTICAST ? table.allMulticast : table.broadcast;
  v128.store(route.vports, inline.always(ownersOf(table, frame.data)));
  v128.store(route.listeners, v128.load(listeners));
  v128.store(route.mirrors, VportSet.empty());
  v128.store(route.outsiders, v128.not(v128.load(link.vports)));
  if (table.anywhere.lookups !== 0) applyRules(table, route, table.anywhere, frame);
  let vports = sender.exists
    ? inline.always(routeFromVport(card, link, sender, frame, route, strangers))
    : inline.always(routeFromWire(table, frame, route, strangers));
  if (v128.any_true(v128.load(route.mirrors))) vports = v128.or(vports, mirrorsOf(table, sender, route, strangers));
  if (route.drop === Drop.NONE && !route.toWire && !v128.any_true(vports)) {
    route.drop = v128.any_true(v128.and(chosenBy(route), strangers)) ? Drop.VLAN : Drop.NO_MATCH;
  }
  return vports;
}

/** A frame from the wire has no sender. It may run again for a frame that was pushed back, so it counts nothing. */
export function findRoute(card: Card, link: Link, sender: Vport, frame: Frame, route: Route): void {
  route.toWire = false;
  route.drop = Drop.NONE;
  route.isObserved = sender.exists && sender.learned.exists;
  route.hitCount = 0;
  route.action = 0;
  v128.store(route.vports, inline.always(chooseVports(card, link, sender, frame, route)));
}

/** The route that `findByAddress` has found. */
export function routeTo(route: Route, vports: v128): void {
  route.toWire = false;
  route.drop = Drop.NONE;
  route.isObserved = false;
  route.action = 0;
  v128.store(route.vports, vports);
}

/** The switch looks at nothing but the addresses, the tags and the EtherType. */
export function isSameRoute(frame: Frame, other: Frame): bool {
  if (v128.any_true(v128.xor(v128.load(frame.data), v128.load(other.data)))) return false;
  return tagAt(frame, 0) === 0 || load<u64>(frame.data, Ethernet.BYTES) === load<u64>(other.data, Ethernet.BYTES);
}

/** Whether the route of this sender's frames follows from their destination alone, and nothing observes them. */
export function isByAddress(card: Card, link: Link, sender: Vport): bool {
  const table = card.switchTable;
  if (table.prunes || table.isVepa || table.anywhere.lookups || table.wire.lookups || !link.isUp) return false;
  if (!sender.exists) return true;
  return sender.linkUp && !sender.loopback && !sender.spoofCheck && !sender.origin.lookups && !sender.learned.exists;
}

/** A short cut for when `isByAddress` holds: the vports that a frame goes to, or none if `findRoute` has to say. */
export function findByAddress(card: Card, link: Link, sender: Vport, address: u64): v128 {
  if (address & Ethernet.GROUP_BIT) return VportSet.empty();
  const table = card.switchTable;
  const members = v128.load(link.vports);
  const owners = v128.and(v128.load(inline.always(findEntry(table, address)).vports), members);
  if (sender.exists) {
    const others = v128.andnot(owners, VportSet.of(sender.slot));
    if (v128.any_true(others)) return others;
    if (card.wireMode !== WireMode.LOOPBACK) return others;
  }
  return v128.or(owners, v128.and(v128.load(table.allUnicast), members));
}
