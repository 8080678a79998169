"""Maximum likelihood estimates and their intervals. Start with `model`, which each lifetime model's file follows."""
