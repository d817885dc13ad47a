// The manual's links, and the README's table of its pages.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PAGES, read } from "../helpers/pages.js";
import { ROOT } from "../helpers/processes.js";

const withoutCode = (text: string) => text.replace(/^ *```.*?^ *```/gms, "");

/** As GitHub makes them of headings. */
const anchorsOf = (page: string) =>
  [...withoutCode(read(page)).matchAll(/^#+ (.+)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

function brokenLinks(page: string, text = read(page)) {
  const links = [...withoutCode(text).matchAll(/\]\((?!https:)([^)]+)\)/g)].map(([, link]) => link);
  return links.filter((link) => {
    const [file, anchor] = link.split("#");
    const target = file ? join(page, "..", file) : page;
    return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
  });
}

test("a missing file or heading is found", () => {
  const text = "[a](docs/none.md) [b](docs/cli.md#none) [c](#none) [d](#manual) [e](docs/cli.md#running-a-command)";
  expect(brokenLinks("README.md", text)).toEqual(["docs/none.md", "docs/cli.md#none", "#none"]);
});

test.each(PAGES)("every link in %s leads to a file, and to its heading", (page) =>
  expect(brokenLinks(page)).toEqual([]),
);

test("the README's table has every page once", () => {
  const [, table] = read("README.md").split("## Manual");
  const listed = [...table.matchAll(/\]\((docs\/.+?)\)/g)].map(([, page]) => page);
  expect(["README.md", ...listed].sort()).toEqual(PAGES.toSorted());
});
