/** Removes what people spell differently in the same name: case, accents and the separators between words. */
function normalizeSpelling(name: string): string {
  const letters = name
    .normalize("NFKD")
    .toLowerCase()
    .replace(/(?<=[a-z])\p{M}+|\p{Cf}/gu, "");
  // A separator between two digits is kept: vm-1-1 is not vm-11.
  return letters.replace(/(?<=(\d)?)[\s\p{Pd}_./\\:]+(?=(\d)?)/gu, (_, before?: string, after?: string) =>
    before && after ? "-" : "",
  );
}

/** The `names` that equal `name`, apart from case, accents and separators. */
export function spelledLike(name: string, names: string[]): string[] {
  const normalized = normalizeSpelling(name);
  return names.filter((other) => normalizeSpelling(other) === normalized);
}
