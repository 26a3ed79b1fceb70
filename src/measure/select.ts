export class UnknownCaseError extends RangeError {}

function matches(name: string, pattern: string): boolean {
  const parts = name.toLowerCase().split("/");
  const wanted = pattern.toLowerCase().replace(/\/$/, "").split("/");
  return wanted.length <= parts.length && wanted.every((part, index) => part === "*" || part === parts[index]);
}

/** A pattern is the leading parts of a name, and `*` stands for any one part: "tso", "rx/64", "*\/1500". */
export function isSelected(name: string, patterns: readonly string[]): boolean {
  return patterns.length === 0 || patterns.some((pattern) => matches(name, pattern));
}

/** The names that the patterns select. A pattern that selects nothing is a mistake, and is refused. */
export function selectNames(names: readonly string[], patterns: readonly string[]): string[] {
  const unknown = patterns.find((pattern) => !names.some((name) => matches(name, pattern)));
  if (unknown !== undefined) {
    const groups = new Set(names.map((name) => name.split("/")[0]));
    throw new UnknownCaseError(`no case matches "${unknown}"; the groups are ${[...groups].join(", ")}`);
  }
  return names.filter((name) => isSelected(name, patterns));
}
