/** A line of tc: the words that say where a qdisc or a filter goes, which tc takes in any order. */

import { type Command, type CommandReaders, DEVICE, type FilterVerb, onDevice } from "../request.js";
import { abbreviating, listOf, type Readers, type Spelling, type Words } from "../text/words.js";
import { ANY_PROTOCOL, readFlower, readProtocol, skipFlower } from "./flower.js";
import { readClasses } from "./mqprio.js";

const OBJECTS = ["qdisc", "filter"] as const;
const VERBS = ["add", "change", "replace", "delete", "show", "list", "lst"] as const;
type Verb = FilterVerb | "delete" | "show";

const MAX_PRIORITY = 0xffff;
const MAX_HANDLE = 0xffff_ffff;
/** The ingress qdisc, and the ingress side of clsact. */
const INGRESS_PARENT = /^(0x)?ffff:(0*|fff[12])$/i;
const QDISC_HANDLE = /^(0x)?[\da-f]{1,4}(:0*)?$/i;
/** They ask for more output, and there is no more. */
const OUTPUT_OPTIONS = /^--?(s|d|stats|statistics|details)$/;

const spellVerb: Spelling = (word: string): string => (word === "ls" ? "list" : abbreviating(VERBS)(word));
const spellFilterKeyword: Spelling = (word: string): string =>
  abbreviating(["prio", "priority", "preference", "protocol"])(word).replace(/^(priority|preference)$/, "prio");

/** Gives the device's name after the keywords have been read, and refuses a line that needs one and has none. */
function deviceReader(words: Words): { readers: Readers; name(isNeeded: boolean): string } {
  let name: string | undefined;
  const dev = (): void => {
    name = words.take(DEVICE, (word) => (word === "flower" || word === "mqprio" ? undefined : word));
  };
  return { readers: { dev }, name: (isNeeded: boolean): string => name ?? (isNeeded ? words.fail("dev") : "") };
}

function readFilter(words: Words, verb: Verb, needsDevice: boolean): Command {
  const device = deviceReader(words);
  let protocol = ANY_PROTOCOL;
  let priority: number | undefined;
  let handle: number | undefined;
  let narrowedAt: number | undefined;
  const readers: Readers = {
    ...device.readers,
    ingress: () => {},
    parent: () => words.take("ffff:, which is ingress", (word) => INGRESS_PARENT.exec(word)?.[0]),
    protocol: () => {
      narrowedAt ??= words.position - 1;
      protocol = readProtocol(words);
    },
    // For both, 0 asks the kernel to choose.
    prio: () => {
      priority = words.number("a priority", MAX_PRIORITY) || undefined;
    },
    handle: () => {
      narrowedAt ??= words.position - 1;
      handle = words.number("a handle", MAX_HANDLE) || undefined;
    },
    chain: () => words.choose(["0"]),
  };
  const left = words.readKeywords(readers, spellFilterKeyword);
  const isAdded = verb !== "delete" && verb !== "show";
  if (words.next !== "flower" && (isAdded || !words.isDone)) words.fail(listOf([...left, "flower"]));
  const name = device.name(needsDevice && verb !== "show");
  if (isAdded) {
    return onDevice(name, { kind: "addFilter", rule: { ...readFlower(words, protocol), priority, handle }, verb });
  }
  if (!words.isDone) narrowedAt ??= words.position;
  // The kernel refuses this too, since it would delete every filter and not the one that is described.
  if (verb === "delete" && priority === undefined && narrowedAt !== undefined) {
    words.fail("prio, to say which filters to delete", narrowedAt);
  }
  // As in tc, the priority and the handle name a filter, and its keys say nothing.
  if (!words.isDone) skipFlower(words, protocol);
  return onDevice(name, { kind: verb === "show" ? "showFilters" : "deleteFilters", priority, handle });
}

function readQdisc(words: Words, verb: Verb): Command {
  const device = deviceReader(words);
  let side: "root" | "ingress" | undefined;
  const attach = (wanted: typeof side): void => {
    if (side && side !== wanted) words.fail("either root or ingress", words.position - 1);
    side = wanted;
  };
  const parseParent = (word: string): typeof side =>
    word === "root" ? word : INGRESS_PARENT.test(word) ? "ingress" : undefined;
  const left = words.readKeywords({
    ...device.readers,
    root: () => attach("root"),
    ingress: () => attach("ingress"),
    clsact: () => attach("ingress"),
    parent: () => attach(words.take("root or ffff:", parseParent)),
    handle: () => words.take("a handle such as 1:", (word) => QDISC_HANDLE.exec(word)?.[0]),
  });
  if (words.next !== "mqprio" && !words.isDone) words.fail(listOf([...left, "mqprio"]));
  const name = device.name(verb !== "show");
  if (verb === "show") return onDevice(name, { kind: side === "ingress" ? "nothing" : "showClasses" });
  if (!side) words.fail("root, ingress or clsact");
  // A function can always have filters, so there is no qdisc to make for them.
  if (side === "ingress") return onDevice(name, { kind: verb === "delete" ? "deleteFilters" : "nothing" });
  if (verb !== "delete") {
    return onDevice(name, { kind: "classes", classes: readClasses(words), mayReplace: verb !== "add" });
  }
  // People delete with the line that added.
  if (words.left > 1) readClasses(words);
  else words.accept("mqprio");
  return onDevice(name, { kind: "classes", classes: undefined, mayReplace: true });
}

/** By the word that starts it, what can be written without "tc", the verb and the device. */
export const TC_SHORT_FORMS: CommandReaders = {
  mqprio: (words: Words): Command => ({ kind: "classes", classes: readClasses(words), mayReplace: false }),
  ...Object.fromEntries(
    ["flower", "protocol", "prio", "pref", "priority", "handle"].map((start) => [
      start,
      (words: Words): Command => readFilter(words, "add", false),
    ]),
  ),
};

/** Reads what follows `tc`. */
export function readTc(words: Words): Command {
  while (OUTPUT_OPTIONS.test(words.next)) words.position++;
  const object = words.choose(OBJECTS, abbreviating(OBJECTS));
  const given = words.isDone ? "show" : words.choose(VERBS, spellVerb);
  const verb = given === "list" || given === "lst" ? "show" : given;
  return object === "qdisc" ? readQdisc(words, verb) : readFilter(words, verb, true);
}
