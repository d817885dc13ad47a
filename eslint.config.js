import js from "@eslint/js";
import { defineConfig, globalIgnores } from "eslint/config";
import globals from "globals";
import ts from "typescript-eslint";

/** Top to bottom. A layer imports only from those below it. */
const LAYERS = ["cli", "recipes", "lock", "history", "engine", "ci", "store", "github", "support"];
/** The same for the rooms of the engine. */
const ROOMS = ["hold", "commit", "wait", "notices", "record"];

const layersAbove = (layer) => LAYERS.slice(0, LAYERS.indexOf(layer)).map((above) => `../**/${above}/*`);
const forbidding = (folder, patterns) => ({
  files: [`src/${folder}/**`],
  rules: { "no-restricted-imports": ["error", { patterns }] },
});

export default defineConfig(
  globalIgnores(["**/dist/", "docs/api/"]),
  js.configs.recommended,
  ts.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ["src/**/*.ts", "examples/action/**/*.ts"],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
      "@typescript-eslint/no-confusing-void-expression": "off",
      "@typescript-eslint/no-unused-vars": ["error", { ignoreRestSiblings: true }],
    },
  },
  LAYERS.slice(1).map((layer) => forbidding(layer, layersAbove(layer))),
  ROOMS.map((room, index) =>
    forbidding(`engine/${room}`, [
      ...layersAbove("engine"),
      ...ROOMS.slice(0, index).map((above) => `../${above}/*`),
      "../connect.js",
    ]),
  ),
);
