import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT, scratch } from "./processes.js";

/** A project as `npm init` makes it, with the package installed and only its declared dependencies within reach. */
export function projectWithPackage() {
  const project = scratch();
  writeFileSync(join(project, "package.json"), '{ "type": "commonjs" }');
  // The files that npm would pack, without the build that packing starts while other tests use dist.
  const { files, dependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  for (const path of [...files, "package.json"])
    cpSync(join(ROOT, path), join(project, "node_modules/branch-lock", path), { recursive: true });
  for (const name of [...Object.keys(dependencies), "@types/node"]) {
    mkdirSync(dirname(join(project, "node_modules", name)), { recursive: true });
    symlinkSync(join(ROOT, "node_modules", name), join(project, "node_modules", name));
  }
  return project;
}
