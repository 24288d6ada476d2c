"""Slice models: what QoS an allocation gives, and how that is learned."""
