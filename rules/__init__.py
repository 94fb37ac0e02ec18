"""Index rules: pure steps from one close to the next. `rules.rule` is what a family implements."""
