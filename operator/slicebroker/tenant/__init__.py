"""What a tenant does, as a client of the API server: look, book, change and cancel.

It needs only the chart's tenant role, and prints nothing, so that every front end can share it.
"""
