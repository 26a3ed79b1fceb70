import { alignedTable } from "../../report/table.js";

/** A number is grouped in thousands. */
export type Cell = string | number;

function cellText(cell: Cell): string {
  return typeof cell === "number" ? cell.toLocaleString("en-US") : cell;
}

/** Lines of aligned columns, each ending in a newline. The first `leftColumns` align left, the others right. */
export function formatTable(rows: readonly (readonly Cell[])[], leftColumns: number = 1): string {
  return alignedTable(
    rows.map((row) => row.map(cellText)),
    leftColumns,
  );
}
