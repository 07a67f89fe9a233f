"""The built-in plugins. They enter by entry point, as anyone else's do, and import only `stirwell.api`."""
