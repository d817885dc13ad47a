// Holds a request against GitHub's published OpenAPI description and GraphQL schema.
import { readFileSync } from "node:fs";
import { Ajv } from "ajv";
import { buildClientSchema, getVariableValues, parse, validate } from "graphql";
import type { Request } from "./github.js";

const load = (path: string) =>
  JSON.parse(readFileSync(new URL(`../../node_modules/@octokit/${path}`, import.meta.url), "utf8"));
const ajv = new Ajv({ strict: false, validateFormats: false, logger: false });
let description;
let schema;

export function contractProblems(request: Request): string[] {
  return (request.route === "/graphql" ? graphqlProblems(request) : restProblems(request)).map(
    (problem) => `${request.method} ${request.route}: ${problem}`,
  );
}

function graphqlProblems({ body: { query, variables } }: Request) {
  schema ??= buildClientSchema(load("graphql-schema/schema.json"), { assumeValid: true });
  const document = parse(query);
  const { errors = [] } = getVariableValues(schema, document.definitions[0].variableDefinitions, variables);
  return [...validate(schema, document), ...errors].map(({ message }) => message);
}

function restProblems({ method, route, query, body }: Request) {
  description ??= load("openapi/generated/api.github.com.json");
  const operation = description.paths[`/repos/{owner}/{repo}${route}`]?.[method.toLowerCase()];
  if (!operation) return ["GitHub has no such route"];
  const declared = operation.parameters.map((each) =>
    each.$ref ? description.components.parameters[each.$ref.split("/").at(-1)] : each,
  );
  const problems = Object.keys(query).filter(
    (name) => !declared.some((each) => each.in === "query" && each.name === name),
  );
  const bodySchema = operation.requestBody?.content["application/json"].schema;
  if (body) problems.push(...Object.keys(body).filter((name) => !bodySchema?.properties[name]));
  const unknown = problems.map((name) => `unknown parameter ${name}`);
  return bodySchema && !ajv.validate(bodySchema, body) ? [...unknown, ajv.errorsText()] : unknown;
}
