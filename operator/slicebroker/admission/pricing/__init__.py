"""Price policies: what the resources cost one request, given the ledger."""

from slicebroker.compat.importer import serve_old_names

serve_old_names(__name__)
