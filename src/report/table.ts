/** The first row is the heading. The first column holds names, and the others align right. */
export type Table = readonly (readonly string[])[];

/** Three significant digits, but never fewer than the whole part has. */
export function formatNumber(value: number): string {
  return Math.abs(value) >= 100
    ? Math.round(value).toLocaleString("en-US")
    : `${value === 0 ? 0 : value.toPrecision(3)}`;
}

/** Names come from users and from files, and must not act on a terminal. */
export function withoutControls(text: string): string {
  return text.replace(/\p{Cc}/gu, " ");
}

export function markdownText(text: string): string {
  return withoutControls(text).replace(/[\\`*_[\]<>|&~$@#]/g, "\\$&");
}

export function markdownTable([heading = [], ...rows]: Table): string {
  const line = (cells: readonly string[]): string => `| ${cells.join(" | ")} |\n`;
  const rule = line(heading.map((_, column) => (column === 0 ? "---" : "--:")));
  return [line(heading.map(markdownText)), rule, ...rows.map((row) => line(row.map(markdownText)))].join("");
}

const COLUMN_GAP = "  ";

/** Lines of aligned columns, each ending in a newline. The first `leftColumns` align left, the others right. */
export function alignedTable(table: Table, leftColumns: number = 1): string {
  const rows = table.map((row) => row.map(withoutControls));
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, text] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, text.length);
  }
  const pad = (text: string, column: number): string =>
    column < leftColumns ? text.padEnd(widths[column] ?? 0) : text.padStart(widths[column] ?? 0);
  return rows.map((row) => `${row.map(pad).join(COLUMN_GAP).trimEnd()}\n`).join("");
}
