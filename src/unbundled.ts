/**
 * Loads a package from node_modules at run time. A bundler cannot follow a name in a variable, so it leaves the package
 * out. That is the purpose: DuckDB and testcontainers have native code, on which a bundle would fail.
 */
export function requireUnbundled<Exports>(name: string): Exports {
  return require(name);
}
