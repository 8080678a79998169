"""Each study's figures and winning ranges, and the report that gathers a whole run."""
