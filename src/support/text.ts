// Stored text is untrusted. These functions keep it plain text wherever it is shown.

/** Control characters, line separators, lone surrogates, and the marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** An `@` that GitHub would turn into a notification. */
export const MENTION = /(?<![A-Za-z0-9])@(?=[A-Za-z0-9])/g;

/**
 * The character before the number in `#1`, `GH-1` or an issue's URL. GitHub adds such a reference to the issue's
 * timeline.
 */
export const REFERENCE = /(?:#|(?<=GH)-|(?<=\/(?:issues|pulls?|discussions))\/)(?=\d)/gi;

export function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/**
 * The text on one line, changed so that neither a terminal nor the Actions runner (`::`, `##[`) reads a command in it.
 */
export function safeLine(text: string): string {
  return text
    .replace(/[\r\n\t]+/g, " ")
    .replace(UNPRINTABLE, unicodeEscape)
    .replaceAll("##[", "## [")
    .replace(/^(\s*):(?=:)/, "$1: ");
}

/** JSON that parses to `value`, and is as harmless to print as a {@link safeLine}. */
export function safeJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, undefined, indent)
    .replace(UNPRINTABLE, (character) => (character === "\n" ? character : unicodeEscape(character)))
    .replaceAll("##[", "#\\u0023[");
}

/** Breaks each mention with a zero-width space, so that the text looks the same and notifies nobody. */
export function withoutMentions(text: string): string {
  return text.replace(MENTION, "@\u200b");
}

/** Breaks each issue reference with a zero-width space. */
export function withoutReferences(text: string): string {
  return text.replace(REFERENCE, "$&\u200b");
}

/** Markdown that shows `text` on one line, with no markup, link, reference or mention. */
export function safeMarkdown(text: string): string {
  return withoutMentions(safeLine(text))
    .replace(/[\\`*_{}[\]()<>#+!|~&$=]|^\s*-/g, (mark) => `\\${mark.trimStart()}`)
    .replace(/:(?=\/\/)|www(?=\.)|(#|GH-)(?=\d)/gi, "$&\u200b");
}

export function safeHtml(text: string): string {
  return safeLine(text).replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`);
}

/** The URL, if it is a web address that is safe as a link's target in Markdown and HTML. */
export function safeUrl(url: string | undefined): string | undefined {
  return url !== undefined && /^https?:\/\/[\w.:/?=%~#-]+$/.test(url) ? url : undefined;
}

/** Truncates the text to `length` characters. If anything is cut off, the last character is an ellipsis. */
export function excerpt(text: string, length: number): string {
  if (text.length <= length) return text;
  // A character takes at most two UTF-16 code units, so this slice is enough and a huge text is not copied.
  const characters = Array.from(text.slice(0, 2 * length + 1));
  return characters.length <= length ? text : `${characters.slice(0, length - 1).join("")}…`;
}

export function byteLength(text: string): number {
  return Buffer.byteLength(text);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
