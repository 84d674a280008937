/** A `get` and a `set` by string key count as one item. */
import sharedmap from "sharedmap";
import { SharedMap, spawn } from "../mod.ts";
import { benchItems } from "./support/items.ts";

interface MapLike<Value> {
  get(key: string): Value | undefined;
  set(key: string, value: Value): unknown;
}

/** Its declarations speak of a default export that its CommonJS does not have. */
const PeerMap = sharedmap as unknown as new (
  size: number,
  keySize: number,
  valueSize: number,
) => MapLike<string>;

const KEYS = Array.from({ length: 10_000 }, (_, i) => `user:${i}`);
const GROUP = "a get and a set on one thread";

function benchStore<Value>(name: string, count: number, store: MapLike<Value>, value: Value): void {
  benchItems(GROUP, name, count, () => {
    let found = 0;
    for (let i = 0; i < count; i++) {
      const key = KEYS[i % KEYS.length];
      if (store.get(key) !== undefined) found++;
      store.set(key, value);
    }
    return Promise.resolve(found);
  });
}

benchStore("Map", 1_000_000, new Map<string, number>(), 7);
benchStore("SharedMap", 1_000_000, new SharedMap<string, number>(), 7);
// Its values can only be strings.
benchStore("npm:sharedmap", 20_000, new PeerMap(4 * KEYS.length, 16, 8), "7");

function countOwnKeys(map: SharedMap<string, number>, thread: number, count: number): void {
  const keys = Array.from({ length: 10_000 }, (_, i) => `thread ${thread}:${i}`);
  for (let i = 0; i < count; i++) {
    const key = keys[i % keys.length];
    map.set(key, (map.get(key) ?? 0) + 1);
  }
}

const shared = new SharedMap<string, number>();
for (const threads of [1, 2]) {
  benchItems(
    "a get and a set, each thread on its own keys",
    `SharedMap, ${threads} of 2 threads`,
    2_000_000,
    (count) =>
      Promise.all(
        Array.from({ length: threads }, (_, i) => spawn(countOwnKeys, shared, i, count / threads)),
      ),
  );
}
