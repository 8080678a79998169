"""`shrinkcube audit`: a verdict on each number of a user's own table. Start with `findings`."""
