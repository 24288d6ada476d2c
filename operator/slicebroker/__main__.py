"""`python -m slicebroker`."""

from slicebroker.cli import main

main(prog_name="slicebroker")
