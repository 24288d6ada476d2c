"""The stored forms of a ledger. `columns` has the rows of formats 1 and 2, `named` format 3."""
