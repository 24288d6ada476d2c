"""Trains, stores and queries the models that say what QoS an allocation gives."""
