/** An example transform, for the land register: one trimmed address, and acres to two places. */
export default function landRow(row: Record<string, string>): object {
  const acres = Number(row.Acreage);
  if (Number.isNaN(acres)) throw new Error(`the acreage "${row.Acreage}" is not a number`);
  return {
    Address: `${row.Address1.trim()} ${row.Address2.trim()}`.trim(),
    // Going through whole hundred-millionths makes 1.005 round up, as it does on paper.
    Acreage: row.Acreage === "" ? null : Math.round(Math.round(acres * 1e8) / 1e6) / 100,
    Zoning: row.Zoning,
    Price: row.Price,
  };
}
