"""Ending slices before their time: what that refunds, and which slices are in the way."""
