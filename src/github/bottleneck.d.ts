// The build without Redis, which the Octokit plugins load too, has no types of its own.
declare module "bottleneck/light.js" {
  export { default } from "bottleneck";
}
