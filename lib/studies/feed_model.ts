/** The feed server's costs, fitted to the measured times. */
import type { Block } from "../study/report/document.ts";
import { predictionBlocks } from "../study/report/scaling.ts";
import { heading } from "../study/report/sections.ts";
import { formatPercent, formatSeconds } from "../study/report/wording.ts";
import { fitCosts, threadsIn } from "../study/stats/model.ts";
import type { Result } from "../study/stats/speedup.ts";

/** In seconds. Work is for each request. */
export interface Costs {
  startUp: number;
  serialWork: number;
  sharedWork: number;
  perThread: number;
  predictSeconds(size: number, threads: number): number;
}

export function sizeOf({ labels }: Result): number {
  return Number(labels.size);
}

export function fitFeedCosts(results: Result[], cores = Infinity): Costs {
  const termsOf = (size: number, threads: number): number[] => {
    return [1, size, size / Math.min(threads, cores), threads - 1];
  };
  const costs = fitCosts(
    results.map((each) => ({ terms: termsOf(sizeOf(each), threadsIn(each)), seconds: each.mean })),
  );
  const [startUp, serialWork, sharedWork, perThread] = costs;
  const predictSeconds = (size: number, threads: number): number =>
    termsOf(size, threads).reduce((sum, term, i) => sum + term * costs[i], 0);
  return { startUp, serialWork, sharedWork, perThread, predictSeconds };
}

/** `forced` are the settings that started every thread. */
export function modelSection(
  costs: Costs,
  main: Result[],
  forced: Result[],
  cores?: number,
): Block[] {
  const work = costs.serialWork + costs.sharedWork;
  const text =
    `A run is modelled as start-up, work for each request, and a cost for each thread beyond the ` +
    `first. Fitted to the mean times, start-up is ${
      formatSeconds(costs.startUp)
    }, a million requests are ` +
    `${formatSeconds(1e6 * work)} of work, and a thread costs ${
      formatSeconds(costs.perThread)
    }. Of the work, ` +
    `${formatPercent(costs.sharedWork / work || 0)} is shared out${
      cores ? ` over at most ${cores} cores` : ""
    }; ` +
    "the rest is done before a thread has started, or is lost as threads wait for each other and share memory.";
  const predict = (start: string) => (result: Result) => {
    const size = sizeOf(result);
    const labels = { ...result.labels, start };
    const speedup = costs.predictSeconds(size, 1) / costs.predictSeconds(size, threadsIn(result));
    return { result: { ...result, labels }, speedup };
  };
  const threaded = (results: Result[]): Result[] => results.filter((each) => threadsIn(each) > 1);
  const predictions = [
    ...threaded(main).map(predict("auto")),
    ...threaded(forced).map(predict("all")),
  ];
  if (predictions.length === 0) return [];
  return [
    heading("A model of the costs"),
    { text },
    { text: "It predicts a speedup of 1 wherever one thread ran. These are the other settings." },
    ...predictionBlocks(predictions),
  ];
}
