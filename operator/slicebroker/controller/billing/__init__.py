"""Refunds, credits, and the journal that keeps every line of every bill."""
