"""Runs the experiments on price policies, with the operator's own decision."""
