/** A file cannot be loaded as it is. The database is as it was. */
export class FileError extends Error {
  /** Always `"FileError"`. */
  override name = "FileError";
}

/** A row that cannot be loaded. */
export interface BadRow {
  line: number;
  reason: string;
  /** The row as text. */
  record: string;
}

export function excerpt(text: string): string {
  return JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}...` : text);
}

/** A flag's value, as a shell must be given it. */
function shellWord(text: string): string {
  if (text.includes("'") && !/["$`\\!]/.test(text)) return `"${text}"`;
  return /^[\w.,=-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

/** A flag with its value, ready to paste. A value that starts with a dash would pass for another flag. */
export function flagWith(flag: string, value: string): string {
  return `${flag}${value.startsWith("-") ? "=" : " "}${shellWord(value)}`;
}
