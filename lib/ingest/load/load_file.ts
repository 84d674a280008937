/**
 * Loads one file's rows, inside a transaction that the caller has begun.
 *
 * The types are guessed from the first block, and the rows are inserted while the guess holds. If a
 * later value breaks it, the rest is only looked at, and a second pass loads the file with the final
 * types. So every value is stored from its own text, and no file is read more than a few times.
 */
import { piecesFrom } from "../../cli/files.ts";
import { joinCells } from "../../csv/csv.ts";
import type { WorkerPool } from "../../pool/worker_pool.ts";
import type { Dialect } from "../dialect/dialect.ts";
import { guessEncoding, NotUtf8Error } from "../dialect/encoding.ts";
import { totalsNote } from "../dialect/totals.ts";
import { type BadRow, FileError } from "../errors.ts";
import type { IngestSettings } from "../options.ts";
import { Rejects } from "../rejects.ts";
import type { Destination } from "../sqlite/database.ts";
import type { RowSink } from "../sqlite/inserter.ts";
import type { ExistingTable } from "../sqlite/table.ts";
import { type Conversion, convert, type Insertable } from "./convert.ts";
import { columnNotes } from "./notes.ts";
import { isAboutQuote, NOT_UTF8, parseBlock, QUOTE_REMEDY } from "./parse.ts";
import { BlockReader } from "./reader.ts";
import {
  addEvidence,
  type Evidence,
  isKeptAsText,
  type Schema,
  type SchemaFacts,
  schemaOf,
} from "./schema.ts";
import { type Strategy, STRATEGY_RUNNERS } from "./strategies.ts";
import type { ConvertTask, PackedRows } from "./task.ts";

/** A decimal comma that is found late can change what a transform gives, and so need a third. */
const MAX_PASSES = 4;

export interface Loading {
  path: string;
  file: Deno.FsFile;
  table: string;
  existing: ExistingTable | undefined;
  strategy: Strategy;
  destination: Destination;
  options: IngestSettings;
  /** For the strategies that use threads. */
  pool: WorkerPool<ConvertTask, PackedRows> | undefined;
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
  readonly #loading: Loading;
  readonly #facts: SchemaFacts;
  #linesBefore: number;
  #lastRow: string[] = [];
  #ignored = 0;

  constructor(loading: Loading) {
    const { options, table, existing, path } = loading;
    this.reader = new BlockReader(loading.file, options.hints);
    const { dialect, encoding } = this.reader;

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
    const { dialect, encoding, contradictsHint } = this.reader;
    const ignored = this.#ignored;
    return [
      contradictsHint &&
      (encoding === "utf-8"
        ? "read as UTF-8, as its byte-order mark says, in spite of --encoding"
        : `read as ${encoding} as told, though it is plainly UTF-8 (leave out --encoding)`),
      ...dialect.notes,
      ...columnNotes(this.schema!, this.evidence, this.#facts),
      ignored > 0 && `${ignored} ${ignored === 1 ? "row" : "rows"} ignored by a trigger`,
      totalsNote(this.#lastRow),
    ].filter((note) => typeof note === "string");
  }

  #conversion(): Conversion {
    const { dialect, dates: order } = this.#facts;
    const { transform } = this.#loading.options;
    const dates = order &&
      {
        order,
        columns: [...dialect.names.keys()].filter((i) =>
          !isKeptAsText(dialect.names[i], this.#facts)
        ),
      };
    return { dialect, schema: this.schema, transform, dates };
  }

  /** The schema that the first block suggests. */
  async guess(): Promise<Schema | undefined> {
    const { options: { transform }, pool } = this.#loading;
    const { dialect } = this.reader;
    for (const block of this.reader.blocks().take(1)) {
      const conversion = this.#conversion();
      const sample = pool && transform !== undefined
        ? pool.run({ block, conversion })
        : convert(parseBlock(block, dialect), conversion);
      addEvidence(this.evidence, (await sample).evidence);
    }
    const { verdict } = this;
    return verdict instanceof FileError ? undefined : verdict;
  }

  async run(schema: Schema | undefined, settled: boolean): Promise<void> {
    const { options, destination, table, existing, file, pool, strategy } = this.#loading;
    const { reader } = this;
    const { size } = file.statSync();
    const inserter = destination.beginAttempt(table, schema?.columns ?? [], existing);
    this.schema = schema;
    for await (
      const converted of STRATEGY_RUNNERS[strategy](reader.blocks(), () => this.#conversion(), pool)
    ) {
      addEvidence(this.evidence, converted.evidence);
      if (!settled && this.schema && !same(this.verdict, this.schema)) this.schema = undefined;
      this.#take(converted, inserter);
      options.onProgress?.({ path: this.#loading.path, bytesRead: reader.bytesRead, bytes: size });
      options.signal?.throwIfAborted();
      // A row is bad for good only if it was converted by the schema that the evidence so far gives.
      if (this.firstBad && this.schema) return;
    }
    this.#ignored = inserter?.ignored ?? 0;
    this.loaded.rows -= this.#ignored;
    this.loaded.sha256 = reader.sha256;
  }

  #take(converted: Insertable, inserter: RowSink | undefined): void {
    const { lines, bad, dropped, lineCount, fatal } = converted;
    const { loaded, schema } = this;
    const first = this.#linesBefore + 1;
    loaded.rows += lines.length;
    loaded.dropped += dropped;
    this.#lastRow = converted.last ?? this.#lastRow;
    if (schema) {
      inserter?.insert(converted, (row, values, reason) => {
        const cells = values.map((value) => `${value ?? ""}`);
        bad.push({
          line: lines[row],
          reason,
          record: joinCells(cells, this.reader.dialect.delimiter),
        });
        loaded.rows--;
      });
      const rows = bad.sort((a, b) => a.line - b.line).map((row) => ({
        ...row,
        line: first + row.line,
      }));
      if (this.#loading.options.rejects === undefined) this.firstBad ??= rows[0];
      else loaded.rejects.add(rows);
    }
    if (fatal && !this.firstBad) {
      const line = first + fatal.line;
      throw fatal.reason === NOT_UTF8
        ? this.reader.notUtf8At(line)
        : new FileError(`line ${line}: ${fatal.reason}`);
    }
    this.#linesBefore += lineCount;
  }
}

function failureAt(row: BadRow, { names }: Dialect): FileError {
  const remedies = [
    isAboutQuote(row) && QUOTE_REMEDY,
    /^it has \d+ cells in/.test(row.reason) && names.length === 1 &&
    "--delimiter none would read one column",
    /^it has 1 cell in/.test(row.reason) && "--footer N would leave out notes below the table",
    "--rejects FILE would load the other rows",
  ];
  return new FileError(`line ${row.line}: ${row.reason}; ${remedies.filter(Boolean).join("; ")}`);
}

async function loadInPasses(loading: Loading): Promise<Loaded> {
  let schema = await new Pass(loading).guess();
  for (let count = 1; count <= MAX_PASSES; count++) {
    using cleanup = new DisposableStack();
    const pass = new Pass(loading);
    cleanup.use(pass.loaded.rejects);
    await pass.run(schema, count > 1);
    const { verdict, firstBad } = pass;
    if (firstBad) throw failureAt(firstBad, pass.reader.dialect);
    if (verdict instanceof FileError) throw verdict;
    if (pass.schema && same(verdict, schema)) {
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

export async function loadFile(loading: Loading): Promise<Loaded> {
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
