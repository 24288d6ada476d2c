"""Decides the requests that have no decision yet, in a fair order."""
