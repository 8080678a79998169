"""Maximum likelihood estimates and confidence intervals, which use no guess. Start with `classical`."""
