"""The operator: watches, the stored ledger, statuses and leadership."""
