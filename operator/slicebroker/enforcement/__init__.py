"""Making pods and switches match the reservations that are active now.

`enforcer` is the entry. It turns the active slices into a `plan`, and hands that to each of the
`target_kinds`: containers (`cpu`), switches (`bandwidth`) and the 5G `core`. Their reconcile loops
read and write the targets by the `methods` that the Substrate names, and report what they read to
the `tracker`, which says how each slice stands.
"""
