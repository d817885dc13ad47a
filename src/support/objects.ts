/** A copy without the undefined fields, so that an unknown value is absent from a result. */
export function defined<T extends object>(object: T): T {
  const kept: Partial<T> = {};
  for (const name in object) if (object[name] !== undefined) kept[name] = object[name];
  return kept as T;
}

/** Sets an entry in a map that serves as a cache. Beyond `limit` entries, the least recently set one is evicted. */
export function setRecent<K, V>(map: Map<K, V>, key: K, value: V, limit: number): void {
  map.delete(key);
  map.set(key, value);
  if (map.size > limit) map.delete(map.keys().next().value as K);
}

/** Orders by code unit, which is the same on every machine and in every locale. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

/** `Map.groupBy`, which Node 20 lacks. */
export function groupBy<T>(items: T[], nameOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    if (!groups.get(nameOf(item))?.push(item)) groups.set(nameOf(item), [item]);
  }
  return groups;
}

/** Like `Promise.all` over `items.map(act)`, but waits for every call to settle before it throws the first failure. */
export async function settleAll<I, T>(items: I[], act: (item: I) => Promise<T>): Promise<T[]> {
  const results = await Promise.allSettled(items.map(act));
  return results.map((result) => {
    if (result.status === "rejected") throw result.reason;
    return result.value;
  });
}
