/** Is the last row one of totals? */
import type { Sampled } from "./sample.ts";
import { numberOf, POINT_CODE_UNIT } from "../dialect/kinds.ts";
import { isValue } from "../dialect/shapes.ts";

export const TOTAL =
  /(?<!\p{L})((grand|sub)[ -]?)?(totals?|sum|summe|gesamt(summe)?|insgesamt|totaal|totale|totalt|summa|suma|razem|celkem|итого|всего|合計|合计|总计)(?!\p{L})/iu;

/** By a word that the rows above lack, or by a number that is their sum. Of a long table, only some rows are known. */
export function endsWithTotals(rows: Sampled[]): boolean {
  const [last, others] = [rows.at(-1), rows.slice(0, -1)];
  if (others.length === 0 || !last!.shapes.some(isValue)) return false;
  const isWhole = rows.every(({ after }) => after !== "gap");
  return last!.cells.some((cell, i) => {
    if (last!.shapes[i] !== "number") {
      return TOTAL.test(cell) &&
        4 * others.filter(({ cells }) => TOTAL.test(cells[i] ?? "")).length <= others.length;
    }
    const numbers = others.flatMap(({ cells, shapes }) =>
      shapes[i] === "number" ? numberOf(cells[i], POINT_CODE_UNIT) : []
    );
    const [total, sum] = [numberOf(cell, POINT_CODE_UNIT), numbers.reduce((a, b) => a + b, 0)];
    // 1, 2 and 3 are no sum.
    if (
      numbers.filter(Boolean).length < (cell.length > 3 ? 2 : 3) ||
      last!.shapes.every((shape) => shape === "number")
    ) return false;
    return isWhole
      ? Math.abs(total - sum) <= 1e-9 * Math.abs(sum) && sum !== 0
      : total >= sum && numbers.every((each) => each >= 0);
  });
}
