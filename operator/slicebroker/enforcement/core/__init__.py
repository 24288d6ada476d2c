"""Lets only a slice's buyer use the slice's endpoint, through the Open5GS core.

`subscribers` reads and writes the subscriber database. `smf` reads the sessions, and `amf` ends
them. `handover` works out, for one endpoint, what has to change and what the slices' statuses may
claim. `reconciler` runs all of these, and `targets` connects them to the enforcer.
"""
