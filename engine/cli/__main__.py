"""`python -m engine.cli` is `closebell`."""

from engine.cli.app import main

main()
