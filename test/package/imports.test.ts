// ESLint keeps imports pointing down the layers. This finds what it cannot: a circle within one folder.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../helpers/processes.js";

const SOURCE = join(ROOT, "src");

/** Imports of types count too, since a reader has to follow them. */
function importsOf(file: string) {
  const paths = [...readFileSync(file, "utf8").matchAll(/(?:from |import\()"(\.[^"]+)\.js"/g)];
  return paths.map(([, path]) => join(dirname(file), `${path}.ts`));
}

test("no file of the source imports itself by way of others", () => {
  const [circles, visited] = [[], new Set()];
  const visit = (file: string, way: string[]) => {
    if (way.includes(file)) circles.push(way.slice(way.indexOf(file)).map((each) => relative(SOURCE, each)));
    else if (!visited.has(file)) {
      visited.add(file);
      for (const next of importsOf(file)) visit(next, [...way, file]);
    }
  };
  const files = readdirSync(SOURCE, { recursive: true }).filter((name) => name.endsWith(".ts"));
  for (const name of files) visit(join(SOURCE, name), []);
  expect([circles, visited.size > 100]).toEqual([[], true]);
});
