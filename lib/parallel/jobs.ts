/** Skein's own work for the threads of `spawn`, by name. */
import { checkCancelled } from "../core/context.ts";
import { type Loop, PieceSizer, rangeRunner } from "./ranges.ts";
import { SORT_JOBS } from "./sort/jobs.ts";

const PIECE_MS = 0.5;
/** Claiming one costs under a microsecond. */
const PIECES_A_THREAD = 512;

/** The results of some units, and the first of those. */
export type Piece = [from: number, results: unknown[]];

/**
 * Claims pieces until none is left. `next` is a count that all threads of the loop share. Where the loop's
 * output is an array, which cannot be shared, this returns its own pieces of that.
 */
function share(loop: Loop, next: BigInt64Array, units: number, threads: number): Piece[] {
  const own = Array.isArray(loop.output) ? new Array(units) : undefined;
  const pieces: Piece[] = [];
  const run = rangeRunner({ ...loop, output: own ?? loop.output });
  const sizer = new PieceSizer(units, threads * PIECES_A_THREAD, PIECE_MS);
  try {
    for (let from; (from = Number(Atomics.add(next, 0, BigInt(sizer.size)))) < units;) {
      checkCancelled();
      const began = performance.now();
      const to = Math.min(from + sizer.size, units);
      run(from, to);
      if (own) pieces.push([from, own.slice(from, to)]);
      sizer.note(performance.now() - began);
    }
  } catch (error) {
    // Stops the others now, and not when the caller has heard of it.
    Atomics.store(next, 0, BigInt(units));
    throw error;
  }
  return pieces;
}

/** Runs a loop over a piece of an array that is not shared. */
function piece(loop: Loop, units: number): unknown {
  const run = rangeRunner(loop);
  const step = Math.ceil(units / 16);
  for (let from = 0; from < units; from += step) {
    checkCancelled();
    run(from, Math.min(from + step, units));
  }
  return loop.output;
}

export const JOBS = { share, piece, ...SORT_JOBS };
