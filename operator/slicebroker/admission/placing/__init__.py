"""Finds when and where a request fits into a ledger, and what it costs there."""
