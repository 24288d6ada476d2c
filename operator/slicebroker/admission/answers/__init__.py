"""Puts a decision into words for the tenant: its message, its advice and its status."""
