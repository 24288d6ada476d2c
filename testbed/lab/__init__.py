"""A small testbed on one Linux machine: real packets, a real Open vSwitch and real cgroups."""
