/** What are the columns called? */

export const tidyName = (cell: string): string => cell.replace(/[\ufeff\u200b]/g, "").trim();

/** SQLite takes names that differ only in the case of ASCII letters to be the same. */
export const foldName = (name: string): string =>
  name.replace(/[A-Z]+/g, (run) => run.toLowerCase());

export function uniqueNames(header: string[]): string[] {
  const written = new Set(header.map(foldName));
  const used = new Set<string>();
  return header.map((cell, i) => {
    const stem = cell || `column_${i + 1}`;
    let name = stem;
    for (
      let n = 2;
      used.has(foldName(name)) || (name !== cell && written.has(foldName(name)));
      n++
    ) name = `${stem}_${n}`;
    used.add(foldName(name));
    return name;
  });
}

/** One name for each column of a header of several rows. An upper cell spans the gaps after it. */
export function joinHeader(rows: string[][], width: number): string[] {
  const lowest = rows.at(-1)!;
  return Array.from({ length: width }, (_, i) => {
    const parts = rows.map((cells) =>
      lowest[i] ? cells.slice(0, i + 1).findLast(Boolean) : cells[i]
    );
    return [...new Set(parts.filter(Boolean))].join(" ");
  });
}
