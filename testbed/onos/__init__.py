"""A mock of ONOS 2.5's REST API for flows and meters, with its oddities.

It follows ONOS's source, not a running ONOS. It needs only the standard library.
"""

from testbed.onos.server import MockOnos

__all__ = ["MockOnos"]
