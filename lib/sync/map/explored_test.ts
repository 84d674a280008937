import { SharedMap } from "../../../mod.ts";
import { modelExploration, type Step } from "../../testing/explorations.ts";

const increment = (n?: number) => (n ?? 0) + 1;

function answer(model: Map<string, unknown>, [name, key, value]: Step) {
  const old = model.get(key as string);
  if (name === "size") return model.size;
  if (name === "get") return old;
  if (name === "delete") return model.delete(key as string);
  const next = name === "update" ? increment(old as number) : name === "set" ? value : old ?? value;
  model.set(key as string, next);
  return name === "set" ? undefined : next;
}

const CASES: Record<string, { holds?: string; scripts: Step[][]; last: Step }> = {
  "two first updates of a key": {
    scripts: [[["update", "a", increment]], [["update", "a", increment]]],
    last: ["get", "a"],
  },
  "one winner of getOrInsert": {
    scripts: [[["getOrInsert", "a", "x"]], [["getOrInsert", "a", "y"], ["get", "a"]]],
    last: ["size"],
  },
  "a delete against an update": {
    holds: "a",
    scripts: [[["delete", "a"]], [["update", "a", increment]]],
    last: ["get", "a"],
  },
  "a cell that goes to another key": {
    holds: "a",
    scripts: [[["delete", "a"], ["set", "b", "text"]], [["get", "a"], ["get", "b"]]],
    last: ["size"],
  },
};

for (const [name, { holds, scripts, last }] of Object.entries(CASES)) {
  const entries: [string, unknown][] = holds ? [[holds, 5]] : [];
  modelExploration(`SharedMap, ${name}`, {
    make: () =>
      entries.reduce((map, entry) => map.set(...entry), new SharedMap({ maxBytes: 4096 })),
    model: new Map(entries),
    apply: answer,
    scripts,
    last,
  });
}

modelExploration("SharedMap, a cache never has more than its entries", {
  make: () => new SharedMap({ maxEntries: 1 }).set("a", 1),
  model: {},
  apply: (_, [name]) => name === "size" ? 1 : undefined,
  scripts: [[["set", "b", 2]], [["set", "c", 3]]],
  last: ["size"],
  preemptions: 1,
});
