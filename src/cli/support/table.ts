import { alignedTable } from "../../report/table.js";

/** A number is grouped in thousands. */
export type Cell = string | number;

function cellText(cell: Cell): string {
  if (typeof cell !== "number") return cell;
  // The first toLocaleString of a process loads ICU's data, which takes 20 ms.
  return Number.isSafeInteger(cell) ? String(cell).replace(/\B(?=(\d{3})+$)/g, ",") : cell.toLocaleString("en-US");
}

/** Lines of aligned columns, each ending in a newline. The first `leftColumns` align left, the others right. */
export function formatTable(rows: readonly (readonly Cell[])[], leftColumns: number = 1): string {
  return alignedTable(
    rows.map((row) => row.map(cellText)),
    leftColumns,
  );
}
