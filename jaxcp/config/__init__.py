"""Files that people write: TOML, its validation, and the models that it declares."""
