"""`python -m ppl_netmodels` is the command."""

from .cli import main

main()
