import { DeviceError } from "../../engine/errors.js";
import { AdminLimit } from "../../rules/limits.js";
import type { FilterVerb } from "../../rules/request.js";
import type { Rule } from "../../rules/rule.js";
import { FlowSet, type PlacedRule } from "./flow-set.js";

/** The priority that Linux gives the first filter that names none. */
const USUAL_PRIORITY = 49_152;

/** The filters of one priority. */
interface Band {
  readonly byHandle: Map<number, PlacedRule>;
  /** No handle below this one is free. */
  firstFree: number;
}

/** Which filters a line of tc means: all, those of one priority, or the one among them with a handle. */
export interface FilterChoice {
  readonly priority?: number;
  readonly handle?: number;
}

/** tc's filters. The lowest priority wins, and among equals the one that came first. A refusal changes nothing. */
export class FilterSet {
  #set = new FlowSet(AdminLimit.FLOW_RULES, false);
  #bands = new Map<number, Band>();

  get revision(): number {
    return this.#set.revision;
  }

  get size(): number {
    return this.#set.size;
  }

  /** In order of precedence. */
  list({ priority, handle }: FilterChoice = {}): PlacedRule[] {
    const isChosen = (filter: Rule): boolean =>
      (priority ?? filter.priority) === filter.priority && (handle ?? filter.handle) === filter.handle;
    const rank = (filter: Rule): number => filter.priority ?? USUAL_PRIORITY;
    return this.#set
      .values()
      .filter(isChosen)
      .sort((a, b) => rank(a) - rank(b));
  }

  /** Only a filter with a priority has a handle. Both go into its text, so that they are listed and saved. */
  add(filter: Rule, verb: FilterVerb): PlacedRule {
    const { priority } = filter;
    if (priority === undefined) {
      if (verb === "change") throw new DeviceError("EINVAL", "a filter to change is named by its prio and handle");
      return this.#set.add({ ...filter, handle: undefined });
    }
    const band = this.#bands.get(priority) ?? { byHandle: new Map(), firstFree: 1 };
    while (band.byHandle.has(band.firstFree)) band.firstFree++;
    const handle = filter.handle ?? band.firstFree;
    const name = `prio ${priority} handle ${handle}`;
    const old = band.byHandle.get(handle);
    if (old && verb === "add") throw new DeviceError("EEXIST", `there is a filter with ${name}`);
    if (!old && verb === "change") throw new DeviceError("ENOENT", `there is no filter with ${name}`);
    const placed = this.#set.add({ ...filter, handle, loc: old?.loc ?? filter.loc, text: `${name} ${filter.text}` });
    band.byHandle.set(handle, placed);
    this.#bands.set(priority, band);
    return placed;
  }

  /** As in tc, it is an error to name filters that are not there. */
  delete(choice: FilterChoice): void {
    const doomed = this.list(choice);
    if (doomed.length === 0 && choice.priority !== undefined) {
      const name = `prio ${choice.priority}${choice.handle === undefined ? "" : ` handle ${choice.handle}`}`;
      throw new DeviceError("ENOENT", `no filter was added with ${name}`);
    }
    for (const filter of doomed) this.remove(filter);
  }

  remove({ loc, priority = 0, handle = 0 }: PlacedRule): void {
    const band = this.#bands.get(priority);
    this.#set.delete(loc);
    if (!band) return;
    band.byHandle.delete(handle);
    band.firstFree = Math.min(band.firstFree, handle);
    if (band.byHandle.size === 0) this.#bands.delete(priority);
  }

  clone(): FilterSet {
    const copy = new FilterSet();
    copy.#set = this.#set.clone();
    for (const [priority, band] of this.#bands)
      copy.#bands.set(priority, { ...band, byHandle: new Map(band.byHandle) });
    return copy;
  }
}
