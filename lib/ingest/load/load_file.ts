/**
 * Loads one file's rows, inside a transaction that the caller has begun.
 *
 * The types are guessed from the first block, and the rows are inserted while the guess holds. If a
 * later value breaks it, the rest is only looked at, and a second pass loads the file with the final
 * types. So every value is stored from its own text, and no file is read more than a few times.
 */
import { piecesFrom } from "../../support/cli/files.ts";
import { joinCells } from "../../support/csv/csv.ts";

import type { Dialect } from "../dialect/dialect.ts";
import { guessEncoding, NotUtf8Error } from "../dialect/encoding.ts";
import type { Layout } from "../layout/layout.ts";
import { TEXT } from "../dialect/kinds.ts";
import { foldName } from "../dialect/names.ts";
import { type BadRow, FileError } from "../errors.ts";
import type { IngestSettings } from "../options.ts";
import { Rejects } from "../rejects.ts";
import type { Destination } from "../sqlite/database.ts";
import type { RowSink } from "../sqlite/inserter.ts";
import type { ExistingTable } from "../sqlite/table.ts";
import { type Stage, StagingError } from "../stage/stage.ts";
import type { StagedRows } from "../stage/task.ts";
import { type Conversion, convert, type Insertable, type RowsSummary } from "./convert.ts";
import { findLayout } from "./excerpts.ts";
import { columnNotes } from "./notes.ts";
import { NOT_UTF8, parseBlock } from "./parse.ts";
import { BlockReader, OVERSIZE } from "./reader.ts";
import {
  addEvidence,
  type Evidence,
  type Example,
  isKeptAsText,
  type Schema,
  type SchemaFacts,
  schemaOf,
} from "./schema.ts";
import { type Strategy, STRATEGY_RUNNERS } from "./strategies.ts";
import type { LoadPool } from "./task.ts";

/** A decimal comma that is found late can change what a transform gives, and so need a third. */
const MAX_PASSES = 4;
const MAX_TROUBLED_LINES = 3;
const MAX_LAYOUTS = 3;

export interface Loading {
  path: string;
  file: Deno.FsFile;
  table: string;
  existing: ExistingTable | undefined;
  strategy: Strategy;
  destination: Destination;
  options: IngestSettings;
  /** For the strategies that use threads. */
  pool: LoadPool | undefined;
}

export interface Loaded {
  sha256: string;
  rows: number;
  dropped: number;
  rejects: Rejects;
  notes: string[];
  dialect: Dialect;
  encoding: string;
}

const same = (a: unknown, b: unknown): boolean =>
  !(a instanceof Error) && JSON.stringify(a) === JSON.stringify(b);

class Pass {
  readonly reader: BlockReader;
  readonly evidence: Evidence;
  readonly loaded: Loaded;
  /** Gone once the evidence has contradicted it. */
  schema: Schema | undefined;
  /** The first bad row, if there is nowhere to put bad rows. */
  firstBad: BadRow | undefined;
  /** The lines that turned out to have no parent row, once all had gone in. */
  orphans: number[] = [];
  readonly #loading: Loading;
  readonly #facts: SchemaFacts;
  #linesBefore: number;
  readonly #layout: Layout;
  #ignored = 0;
  readonly #examples: Example[] = [];
  readonly #shownKinds: number[] = [];

  constructor(loading: Loading, layout: Layout) {
    const { options, table, existing, path } = loading;
    const { dialect } = this.#layout = layout;
    this.reader = new BlockReader(loading.file, options.hints.encoding, dialect);
    const { encoding } = this.reader.text;
    const transforms = options.transform !== undefined;
    this.#loading = loading;
    this.#facts = { ...options.cells, dialect, transforms, table, existing };
    this.#linesBefore = dialect.linesBefore;
    this.evidence = { input: dialect.names.map(() => 0), output: new Map() };
    this.loaded = {
      sha256: "",
      rows: 0,
      dropped: 0,
      rejects: new Rejects(path),
      notes: [],
      dialect,
      encoding,
    };
  }

  get verdict(): Schema | FileError {
    return schemaOf(this.evidence, this.#facts);
  }

  /** For a pass that has loaded the file. */
  get notes(): string[] {
    const { text: { encoding }, contradictsHint } = this.reader;
    const ignored = this.#ignored;
    return [
      contradictsHint &&
      (encoding === "utf-8"
        ? "read as UTF-8, as its byte-order mark says, in spite of --encoding"
        : `read as ${encoding} as told, though it is plainly UTF-8 (leave out --encoding)`),
      ...this.#layout.notes,
      ...columnNotes(this.schema!, this.evidence, this.#examples, this.#facts),
      ignored > 0 && `${ignored} ${ignored === 1 ? "row" : "rows"} ignored by a trigger`,
    ].filter((note) => typeof note === "string");
  }

  /** The first bad row, and the first lines on which a column that had numbers has text. */
  get troubledLines(): number[] {
    const examples = this.#examples;
    const texts = examples.filter(({ kind, column }, i) =>
      kind === TEXT && examples.slice(0, i).some((each) => each.column === column)
    );
    return [
      ...new Set([
        ...texts.map(({ line }) => line).slice(0, MAX_TROUBLED_LINES),
        this.firstBad?.line ?? [],
      ].flat()),
    ];
  }

  #conversion(): Conversion {
    const { dialect, dates: order, nulls: words } = this.#facts;
    const { transform } = this.#loading.options;
    const columns = (): number[] =>
      [...dialect.names.keys()].filter((i) => !isKeptAsText(dialect.names[i], this.#facts));
    const dates = order && { order, columns: columns() };
    const nulls = words.length > 0 ? { words, columns: columns() } : undefined;
    return {
      dialect,
      schema: this.schema,
      known: [...this.evidence.input],
      transform,
      dates,
      nulls,
    };
  }

  /** The schema that the first block suggests. */
  async guess(): Promise<Schema | undefined> {
    const { options: { transform }, pool } = this.#loading;
    const { dialect } = this.reader;
    for (const block of this.reader.blocks().take(1)) {
      const conversion = this.#conversion();
      const sample = pool && transform !== undefined
        ? pool.run({ block: block === OVERSIZE ? block : block.slice(), conversion })
        : convert(parseBlock(block, dialect), conversion);
      addEvidence(this.evidence, (await sample).evidence);
    }
    const { verdict } = this;
    return verdict instanceof FileError ? undefined : verdict;
  }

  async run(
    schema: Schema | undefined,
    settled: boolean,
    orphans: ReadonlySet<number>,
  ): Promise<void> {
    const { options, destination, table, existing, file, pool, strategy } = this.#loading;
    const { reader } = this;
    const { size } = file.statSync();
    const inserter = destination.beginAttempt(table, schema?.columns ?? [], existing);
    using stage = strategy === "staged" && inserter !== undefined
      ? destination.beginStaging!(table, schema!.columns, existing)
      : undefined;
    this.schema = schema;
    const batches = STRATEGY_RUNNERS[strategy](reader, () => this.#conversion(), pool);
    for await (const converted of batches) {
      addEvidence(this.evidence, converted.evidence);
      if (!settled && this.schema && !same(this.verdict, this.schema)) this.schema = undefined;
      this.loaded.rows += converted.rows;
      if (this.schema === undefined) converted.bad = [];
      else if (!("pages" in converted)) this.#insert(converted, inserter, orphans);
      else if (stage !== undefined) this.#stage(converted, stage);
      this.#account(converted);
      options.onProgress?.({
        path: this.#loading.path,
        bytesRead: reader.text.bytesRead,
        bytes: size,
      });
      options.signal?.throwIfAborted();
      // A row is bad for good only if it was converted by the schema that the evidence so far gives.
      if (this.firstBad && this.schema) return;
    }
    if (this.schema !== undefined) {
      stage?.flush();
      this.orphans = inserter?.findOrphans() ?? [];
    }
    this.#ignored = inserter?.ignored ?? 0;
    this.loaded.rows -= this.#ignored;
    this.loaded.sha256 = reader.sha256;
  }

  #insert(
    converted: Insertable,
    inserter: RowSink | undefined,
    orphans: ReadonlySet<number>,
  ): void {
    let cellsByLine: Map<number, unknown> | undefined;
    const onRefused = (row: number, reason: string): void => {
      if (cellsByLine === undefined) {
        const { rows, lines } = converted.records();
        cellsByLine = new Map(lines.map((line, i) => [line, rows[i]]));
      }
      const line = converted.lines[row];
      const record = joinCells(cellsByLine.get(line) as string[], this.reader.dialect.delimiter);
      converted.bad.push({ line, reason, record });
      this.loaded.rows--;
    };
    inserter?.insert(converted, { firstLine: this.#linesBefore + 1, orphans, onRefused });
  }

  #stage({ pages, rows, bad, fatal }: StagedRows, stage: Stage): void {
    stage.add(pages, rows);
    // The load ends here, but the table may refuse an earlier row, which is then the one to name.
    if (fatal || (bad.length > 0 && this.#loading.options.rejects === undefined)) stage.flush();
  }

  #account({ examples, bad, dropped, lineCount, fatal }: RowsSummary): void {
    const first = this.#linesBefore + 1;
    for (const each of examples) {
      // Blocks that were under way together each bring the first of a kind.
      const shown = this.#shownKinds[each.column] ?? 0;
      if ((each.kind & ~shown) === 0) continue;
      this.#shownKinds[each.column] = shown | each.kind;
      this.#examples.push({ ...each, line: first + each.line });
    }
    this.loaded.dropped += dropped;
    const rows = bad.sort((a, b) => a.line - b.line).map((row) => ({
      ...row,
      line: first + row.line,
    }));
    if (this.#loading.options.rejects === undefined) this.firstBad ??= rows[0];
    else this.loaded.rejects.add(rows);
    if (fatal && !this.firstBad) {
      const line = first + fatal.line;
      throw fatal.reason === NOT_UTF8
        ? this.reader.text.notUtf8At(line)
        : new FileError(`line ${line}: ${fatal.reason}`);
    }
    this.#linesBefore += lineCount;
  }
}

async function loadInPasses(loading: Loading): Promise<Loaded> {
  const { file, existing, options: { hints, rejects, transform } } = loading;
  const troubled: number[] = [];
  const hasColumn = existing && transform === undefined
    ? (name: string): boolean => existing.columns.has(foldName(name))
    : undefined;
  const find = (): Layout => findLayout(file, hints, rejects !== undefined, troubled, hasColumn);
  let layout = find();
  let layouts = 1;
  let schema = await new Pass(loading, layout).guess();
  const orphans = new Set<number>();
  for (let count = 1; count <= MAX_PASSES;) {
    using cleanup = new DisposableStack();
    const pass = new Pass(loading, layout);
    cleanup.use(pass.loaded.rejects);
    await pass.run(schema, count > 1, orphans);
    const { verdict, firstBad, troubledLines } = pass;
    // What the first sample did not show may be a comment, a footer or another table.
    const lines = troubledLines.filter((line) => !layout.hasSeen(line));
    if (lines.length > 0 && layouts++ < MAX_LAYOUTS) {
      const { dialect } = layout;
      troubled.push(...lines);
      layout = find();
      if (!same(dialect, layout.dialect)) {
        loading.destination.abandonAttempt();
        [schema, count] = [await new Pass(loading, layout).guess(), 1];
        continue;
      }
    }
    if (firstBad) {
      const remedies = layout.remedies(firstBad.line);
      if (remedies.length === 0) remedies.push("--rejects FILE to load the other rows");
      throw new FileError(
        `line ${firstBad.line}: ${firstBad.reason}; use ${remedies.join("; or ")}`,
      );
    }
    if (verdict instanceof FileError) throw verdict;
    const fits = pass.schema !== undefined && same(verdict, schema);
    // Each pass for orphans refuses more lines, so those passes end too.
    if (fits) pass.orphans.forEach((line) => orphans.add(line));
    else count++;
    if (fits && pass.orphans.length === 0) {
      pass.loaded.notes = pass.notes;
      cleanup.move();
      return pass.loaded;
    }
    loading.destination.abandonAttempt();
    schema = verdict;
  }
  throw new FileError(
    "its values differ each time that they are read; a transform must give the same result for the same row",
  );
}

async function loadInAnyEncoding(loading: Loading): Promise<Loaded> {
  try {
    return await loadInPasses(loading);
  } catch (error) {
    if (!(error instanceof NotUtf8Error)) throw error;
    loading.destination.abandonAttempt();
    const encoding = await guessEncoding(piecesFrom(loading.file, 0), error);
    const options = { ...loading.options, hints: { ...loading.options.hints, encoding } };
    const loaded = await loadInPasses({ ...loading, options });
    loaded.notes.unshift(`read as ${encoding} (a guess; --encoding names another)`);
    return loaded;
  }
}

export async function loadFile(loading: Loading): Promise<Loaded> {
  try {
    return await loadInAnyEncoding(loading);
  } catch (error) {
    if (!(error instanceof StagingError)) throw error;
    loading.destination.abandonAttempt();
    return await loadInAnyEncoding({ ...loading, strategy: "pipeline" });
  }
}
