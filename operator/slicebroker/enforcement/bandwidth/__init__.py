"""Limits rates on a switch, with ONOS flows that steer packets into a queue or a meter."""

from slicebroker.compat.importer import serve_old_names

serve_old_names(__name__)
