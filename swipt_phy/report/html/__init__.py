"""Self-contained pages, made of the tables and the plots."""
