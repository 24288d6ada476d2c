"""Priced admission and enforcement of 5G network slices on Kubernetes."""
