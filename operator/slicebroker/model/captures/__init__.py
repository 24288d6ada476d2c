"""Turns packet captures into tables for training, and takes the captures of a sweep."""
