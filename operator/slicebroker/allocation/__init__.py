"""Finds the cheapest resources that keep an SLA under a slice model."""
