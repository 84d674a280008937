/** The script of the feed server's workers. */
import { QUEUE_MODULES } from "../queue/_modules.ts";
import { type Module, sourceOf } from "../thread/source.ts";
import * as spawn from "../thread/spawn.ts";
import * as cells from "./cells.ts";
import * as crew from "./crew.ts";
import * as fastPath from "./fast_path.ts";
import * as framer from "./framer.ts";
import * as jsonScan from "./json_scan.ts";
import * as operations from "./operations.ts";
import * as parser from "./parser.ts";
import * as pipeline from "./pipeline.ts";
import * as request from "./request.ts";
import * as store from "./store.ts";
import * as strings from "./strings.ts";
import * as text from "./text.ts";

export const FEED_MODULES: readonly Module[] = [
  ...QUEUE_MODULES,
  ...[spawn, text, cells, store, jsonScan, request, framer, strings, operations, fastPath],
  ...[parser, crew, pipeline],
];

export function workerSource(...more: Module[]): string {
  return sourceOf([...FEED_MODULES, ...more]);
}
