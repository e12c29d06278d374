"""The sweep engine: `sweeping` cuts a grid into `jobs`, workers do its `tasks`, and `moments` add up."""
