// Messages in the caller's own words. A surface is the library, the command or an action. A message that names an
// option is kept as a function of a vocabulary, so that each surface can spell the option its own way. Nothing is
// replaced in finished text, so users' text stays as it is.
import { messageOf, safeLine } from "./text.js";

/** How one surface names the library's options. */
export interface Vocabulary {
  /** Such as `--wait` for `wait`. Undefined where the caller has no way to give that option. */
  nameOf(option: string): string | undefined;
  /** What stands before a name that opens a sentence, such as `The input `. */
  lead?: string;
}

export type Wording = (words: Words) => string;

/** What a message is written with. Without a vocabulary, these are the library's words. */
export class Words {
  readonly #vocabulary: Vocabulary | undefined;

  constructor(vocabulary?: Vocabulary) {
    this.#vocabulary = vocabulary;
  }

  get isLibrary(): boolean {
    return this.#vocabulary === undefined;
  }

  name(option: string): string {
    return this.#vocabulary?.nameOf(option) ?? `"${option}"`;
  }

  /**
   * An option's name at the start of a sentence. `otherwise` is the library's name, and is used if the surface has
   * none.
   */
  subject(option: string, otherwise = `"${option}"`): string {
    const name = this.#vocabulary?.nameOf(option);
    return name === undefined ? otherwise : (this.#vocabulary?.lead ?? "") + name;
  }

  /** A sentence of advice about an option. It is left out if the caller's surface has no such option. */
  advice(option: string, sentence: (name: string) => string): string {
    return this.isLibrary || this.#vocabulary?.nameOf(option) ? ` ${sentence(this.name(option))}` : "";
  }

  say(message: string | Wording): string {
    return typeof message === "string" ? message : message(this);
  }

  /** An error's message, in these words. */
  explain(error: unknown): string {
    const wording = error instanceof Error && wordings.get(error);
    return wording ? safeLine(wording(this)) : messageOf(error);
  }
}

const wordings = new WeakMap<Error, Wording>();

/** Makes an error whose message is in the library's words, and which can be explained in any others. */
export function worded<E extends Error>(wording: Wording, make: (message: string) => E): E {
  const error = make(wording(new Words()));
  wordings.set(error, wording);
  return error;
}

/** For a surface that has no options, or an answer that is no failure and so needs no advice. */
export const NO_OPTIONS: Vocabulary = { nameOf: () => undefined };
