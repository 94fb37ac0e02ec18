"""Each module here has an `app` of commands. They import the engine only when run."""
