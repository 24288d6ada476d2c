"""The ledger, its prices, and the decision on one request."""
