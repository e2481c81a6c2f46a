"""`python -m romkit`."""

from romkit.cli import main

main()
