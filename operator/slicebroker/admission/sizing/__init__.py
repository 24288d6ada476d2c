"""Turns an SLA into the amounts of each resource that keep it."""
