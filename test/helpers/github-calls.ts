// What the routes of the stand-in share: a call, a refusal, and paging.
import type { Repository } from "./repository.js";

export class Refused extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly type?: string,
  ) {
    super(message);
  }
}
// A refusal is routine here, and its stack costs the simulation a tenth of its time.
export const refuse = (status: number, message: string, type?: string): never => {
  throw Object.assign(Object.create(Refused.prototype), { status, message, type });
};
export const found = (value) => value ?? refuse(404, "Not Found");

export interface Call {
  repo: Repository;
  query: Record<string, string>;
  body;
  lagMs: number;
  /** Words a lost race in the other way that GitHub has for it. */
  rareWords: boolean;
}

export const page = (items, { page = "1", per_page = "30" }) => items.slice((+page - 1) * +per_page, +page * +per_page);
export const byId = (items, id: string) => found(items.find((item) => item.id === Number(id)));

export function connection(items, after: string | null, toNode) {
  const end = Number(after ?? 0) + 100;
  const nodes = items.slice(end - 100, end).map(toNode);
  return { repository: { page: { nodes, pageInfo: { hasNextPage: end < items.length, endCursor: String(end) } } } };
}
