import { DatabaseSync } from "node:sqlite";
import { scratchFolder } from "./harness.ts";

export interface TestFolder extends Disposable {
  path: string;
  db: string;
  write(name: string, content: string | Uint8Array): string;
  /** Returns each row as an array. An integer is a bigint only if it has to be. */
  query(sql: string): unknown[][];
  list(folder: string): string[];
}

export function testFolder(): TestFolder {
  const folder = scratchFolder();
  const db = `${folder.path}/out.db`;
  return {
    ...folder,
    db,
    write(name, content): string {
      const path = `${folder.path}/${name}`;
      Deno.mkdirSync(path.replace(/\/[^/]*$/, ""), { recursive: true });
      Deno.writeFileSync(
        path,
        typeof content === "string" ? new TextEncoder().encode(content) : content,
      );
      return path;
    },
    query(sql): unknown[][] {
      const database = new DatabaseSync(db);
      try {
        const exact = (value: unknown): unknown =>
          typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;
        const statement = database.prepare(sql);
        statement.setReadBigInts(true);
        return statement.all().map((row) => Object.values(row).map(exact));
      } finally {
        database.close();
      }
    },
    list: (name) => [...Deno.readDirSync(`${folder.path}/${name}`)].map(({ name }) => name).sort(),
  };
}
