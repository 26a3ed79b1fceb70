import { readdirSync } from "node:fs";
import type { Match } from "./match.js";

const FOLDER = new URL("./matches/", import.meta.url);

/** For each file in `matches/`, its name and the matches that it exports as its default. */
export async function loadMatches(): Promise<Map<string, readonly Match[]>> {
  const groups = new Map<string, readonly Match[]>();
  for (const file of readdirSync(FOLDER).sort()) {
    const module = (await import(new URL(file, FOLDER).href)) as { default: readonly Match[] };
    groups.set(file.replace(/\.ts$/, ""), module.default);
  }
  return groups;
}
