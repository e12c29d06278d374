"""The one reader of settings files and tables."""
