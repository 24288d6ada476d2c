"""Lets only a slice's buyer use its endpoint, through the Open5GS core.

`subscribers` reads and writes the subscriber database. `smf` reads the sessions, and `amf` ends
them. `handover` works out, for one endpoint, what has to change and what the slices may claim.
`reconciler` runs these, and `targets` ties them to the enforcer.
"""
