/** Loop bodies of Skein's own, which every thread has, and which are therefore sent by name. */
import { countPart, scatterPart, sortGroup } from "../sort/jobs.ts";

export const JOBS = { countPart, scatterPart, sortGroup };
export type JobName = keyof typeof JOBS;
