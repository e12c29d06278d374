"""Sample file formats and radio profiles."""
