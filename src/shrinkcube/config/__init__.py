"""From a config file to a checked, complete description of a run. Start with `schema`, the keys, then `resolve`."""
