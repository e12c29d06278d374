"""Settings: typed records, TOML loading, overrides and presets."""
