// Node replaces each byte of an argument that is not valid UTF-8 with U+FFFD. `lock "$(cat key.txt)"` with a UTF-16
// file therefore locks another key than the one that was meant, and succeeds.
import type { Command } from "commander";

const REPLACEMENT_CHARACTER = "\ufffd";

/**
 * A warning for each argument or flag of a parsed command that contains U+FFFD. No value is shown: it may be a secret.
 */
export function encodingWarnings(command: Command): string[] {
  const operands = command.registeredArguments
    .map((argument, index): [string, unknown] => [`<${argument.name()}>`, command.processedArgs[index]])
    // The user's own command line is passed on, and names nothing here.
    .filter(([name]) => name !== "<command>");
  const values = command.optsWithGlobals();
  const flags = command.options.map((option): [string, unknown] => [
    option.long ?? option.flags,
    values[option.attributeName()],
  ]);
  return [...operands, ...flags]
    .filter(([, value]) => String(value).includes(REPLACEMENT_CHARACTER))
    .map(
      ([name]) =>
        `${name} contains U+FFFD, which stands for bytes that were not valid UTF-8, so it may not be the text that you meant. If it comes from a file in UTF-16 or another encoding, save that file as UTF-8.`,
    );
}
