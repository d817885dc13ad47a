// Which names are environments. The option `environments` lists them, and an entry with a `*` is a pattern.
import * as v from "valibot";
import { LockError } from "../../support/errors.js";
import * as input from "../../support/input.js";
import { excerpt } from "../../support/text.js";

export function isPattern(entry: string): boolean {
  return entry.includes("*");
}

/**
 * A `*` stands for one or more characters other than spaces. So `staging-pr-*` matches neither the `staging-pr-` of an
 * empty variable, nor a name with a comment's next word after it. Returns the text that each `*` stands for.
 */
function match(pattern: string, name: string, flags = ""): string[] | undefined {
  if (!isPattern(pattern) || !v.is(input.label, name)) return undefined;
  const literals = pattern.split(/\*+/).map((literal) => literal.replace(/[\\^$.+?()[\]{}|]/g, "\\$&"));
  return new RegExp(`^${literals.join("(\\S+)")}$`, flags).exec(name)?.slice(1);
}

export function isEnvironment(environments: string[], name: string): boolean {
  return environments.some((entry) => entry === name || match(entry, name));
}

export function parseEnvironment({ environments }: { environments: string[] }, given: unknown): string {
  const name = typeof given === "string" ? given.trim() : "";
  if (isEnvironment(environments, name)) return name;
  const problem = name ? `"${excerpt(name, 80)}" is no known environment` : "No environment is named";
  throw new LockError("INVALID_INPUT", `${problem}. Use one of ${environments.join(", ")}.`, {
    key: name || undefined,
  });
}

/**
 * The names that the patterns allow and that equal `typed` but for letter case, each spelt as its pattern spells it.
 */
export function spellingsByPattern(environments: string[], typed: string): string[] {
  return environments.flatMap((entry) => {
    const parts = match(entry, typed, "i");
    return parts ? entry.replace(/\*+/g, () => parts.shift() ?? "") : [];
  });
}
