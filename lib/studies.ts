/** Skein's own two studies. The lab knows nothing of them, so its entry and its commands look them up here. */
import { FEED_STUDY } from "./feed/study/kind.ts";
import { INGEST_STUDY } from "./ingest/study/kind.ts";
import type { StudyKind } from "./study/kind.ts";
import type { Plan } from "./study/plan/plan.ts";

export function kindOf({ kind }: Plan): StudyKind {
  return kind === "feed" ? FEED_STUDY : kind === "ingest" ? INGEST_STUDY : {};
}
