/**
 * The feed's kernel, in AssemblyScript: scanning requests, the store, and writing answers.
 * `deno task build` compiles it, and `../store/kernel.ts` describes these exports to TypeScript.
 */
export { answer } from "./answer";
export {
  addPost,
  applyLane,
  applyOne,
  charge,
  charged,
  chargeOf,
  dealToLanes,
  newestPost,
  readAheadSum,
  refund,
  removePost,
} from "./apply";
export { freeChain } from "./cells";
export { afterFeeds, lastLineStart } from "./scan/cut";
export { chargeFor, isSpilling, readTail, writeTail } from "./posts";
export { beginSpan, lineCount, operationCount, record, rewriteAt, scan } from "./scan/scan";
export { beginSnapshots, listSnapshot, snapshotLane } from "./snapshot";
export { clearTables } from "./table";
export { useWorkspace } from "./workspace";
