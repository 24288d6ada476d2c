"""Makes pods, switches and the 5G core match the slices that are active now.

Start with `wiring.enforcer`. The Enforcer turns the active slices into a plan, and hands the plan
to each kind of target: containers (`cpu`), switches (`bandwidth`) and the 5G `core`. Their
reconcile loops read and write the targets, by the methods that the Substrate names. The loops
report what they read to the `tracker`, which gives each slice a verdict.

The modules directly in this folder are shared by the kinds of target, and import none of them.
"""
