// A step's inputs, and what it leaves for later steps.
//
// A post step reads only the inputs that its main step kept: inside nested composite actions, the runner gives it
// empty ones, or another step's.
import * as core from "@actions/core";
import { parseKey } from "../../src/store/branch-name.js";
import { LockError, naming } from "../../src/support/errors.js";
import { splitList } from "../../src/support/input.js";
import { excerpt } from "../../src/support/text.js";
import type { Vocabulary } from "../../src/support/wording.js";

/**
 * The runner gives an empty string for an input that was left out. This default tells that from an expression that came
 * out empty.
 */
const NOT_GIVEN = "(not given)";
const KEPT = "input_";

export const CONNECTION_INPUTS = ["github_token", "repo_owner", "repo_name", "key_prefix", "job_id"];

/** The input that gives each of the library's options. */
export type InputNames = Partial<Record<string, string>>;

let inputNames: InputNames = {};

/** Messages name options as this step's inputs. */
export const vocabulary: Vocabulary = {
  lead: "The input ",
  nameOf: (option) => inputNames[option] && `"${inputNames[option]}"`,
};

export function useInputNames(names: InputNames): void {
  inputNames = { keyPrefix: "key_prefix", jobId: "job_id", wait: "max_wait_seconds", ...names };
}

let read = (name: string): string => core.getInput(name);

/** The runner hands saved state to this step's post step alone. */
export function keepForPostStep(names: string[]): void {
  // With no file to save in, the toolkit would print the token.
  if (process.env.GITHUB_STATE) for (const name of names) core.saveState(KEPT + name, read(name));
}

export function useKeptInputs(): void {
  read = (name) => core.getState(KEPT + name);
}

export function text(name: string): string | undefined {
  const value = read(name);
  return value === "" || value === NOT_GIVEN ? undefined : value;
}

export function required(name: string): string {
  const value = text(name);
  if (value === undefined) throw refusal(`The input "${name}" is ${cameOutEmpty(name) ? "empty" : "missing"}.`);
  return value;
}

/** Whether an input with a default was given, as an expression that has no value. */
export function cameOutEmpty(name: string): boolean {
  return process.env[`INPUT_${name.toUpperCase()}`]?.trim() === "";
}

/**
 * Refuses these inputs if they are empty. Leaving one out has a meaning, which an empty expression is unlikely to
 * intend.
 */
export function refuseEmpty(...names: string[]): void {
  const name = names.find(cameOutEmpty);
  if (name) throw refusal(`The input "${name}" is empty. Give it a value, or leave it out.`);
}

/** Warns of each of these inputs that is empty. `effects` has the consequence for each. */
export function warnOfEmpty(effects: Record<string, string>): void {
  for (const [name, effect] of Object.entries(effects))
    if (cameOutEmpty(name)) core.warning(`The input "${name}" is empty, so ${effect}.`);
}

export function flag(name: string): boolean {
  const value = text(name)?.toLowerCase() ?? "false";
  if (value === "true" || value === "false") return value === "true";
  throw invalid(name, "true or false");
}

export function number(name: string): number | undefined {
  const value = text(name);
  if (value === undefined) return undefined;
  if (/^[+-]?\d+(\.\d+)?$/.test(value)) return Number(value);
  throw invalid(name, "a number");
}

export function secondsAsMs(name: string): number | undefined {
  const seconds = number(name);
  if (seconds !== undefined && seconds < 0) throw invalid(name, "a number of seconds, 0 or more");
  return seconds === undefined ? undefined : Math.ceil(seconds * 1000);
}

/** Commas, lines or a JSON array. */
export function list(name: string): string[] | undefined {
  const value = text(name);
  return value === undefined ? undefined : splitList(value, `The input "${name}"`);
}

/** Refuses what cannot be a key, or the name of a queue or a sequence. */
export function checkKey(name: string, value: string): string {
  naming(`The input "${name}"`, () => parseKey(value));
  return value;
}

/** The one of `choices` that the input names. */
export function choice<T>(name: string, choices: Record<string, T>): T {
  const chosen = new Map(Object.entries(choices)).get(text(name)?.toLowerCase() ?? "");
  if (chosen !== undefined) return chosen;
  throw invalid(
    name,
    Object.keys(choices)
      .join(", ")
      .replace(/, (?=[^,]*$)/, " or "),
  );
}

export function invalid(name: string, expected: string): LockError {
  return refusal(`The input "${name}" must be ${expected}, but is "${excerpt(text(name) ?? "", 80)}".`);
}

export function refusal(message: string): LockError {
  return new LockError("INVALID_INPUT", message);
}

/**
 * The name of the variable that holds what this job has taken under `name`. In hex, any text gives a name that every
 * shell allows.
 */
function variableOf(kind: string, name: string): string {
  const where = [text("repo_owner"), text("repo_name"), text("key_prefix"), name].join("/");
  return `BRANCH_LOCK_${kind}_${Buffer.from(where).toString("hex").toUpperCase()}`;
}

/** Passes a value on to the later steps of this job, which read it with {@link recall}. */
export function remember(kind: "CLAIM" | "TURN", name: string, value: string): void {
  core.exportVariable(variableOf(kind, name), value);
}

export function recall(kind: "CLAIM" | "TURN", name: string): string | undefined {
  return process.env[variableOf(kind, name)] || undefined;
}
