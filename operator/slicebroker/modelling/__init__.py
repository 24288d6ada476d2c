"""`slicebroker model measure`: measures the network behind a Substrate, and trains its model.

`plan` says what is measured, and `search` picks each next setting. `lease` has the operator put
that setting in force, and `probes` sends traffic through it. `runs` turns the packets into figures
and stores them, `session` drives all this, and `outcome` trains the model and judges it.
"""
