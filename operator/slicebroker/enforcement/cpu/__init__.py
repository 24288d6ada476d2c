"""Sets CPU limits on containers, by in-place resize or through the node agent."""

from slicebroker.compat.importer import serve_old_names

serve_old_names(__name__)
