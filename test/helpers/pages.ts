// The project's docs and examples, as text.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./processes.js";

export const read = (path: string) => readFileSync(join(ROOT, path), "utf8");
export const filesIn = (folder: string, ending: string) =>
  readdirSync(join(ROOT, folder))
    .filter((name) => name.endsWith(ending))
    .map((name) => `${folder}/${name}`);
export const WORKFLOWS = [...filesIn("examples/workflows", ".yml"), ...filesIn(".github/workflows", ".yml")];
export const PAGES = ["README.md", ...filesIn("docs", ".md")];
export const blocksIn = (page: string, language: string) =>
  [...read(page).matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, "gms"))].map(([, code]) => code);
