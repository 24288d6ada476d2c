"""The typed resources: the one source of the CRDs, and of every name a user sees."""
