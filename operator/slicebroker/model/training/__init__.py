"""Reads tables of measurements, and trains, calibrates and judges a model on them."""
