"""The rules. Each module here has `TABLES`, which maps a heading to a list of `Rule`s."""
