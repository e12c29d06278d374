"""A run, in `runs`: draw, plan, play, judge. Only here do predictions meet measurements."""
