"""Web pages and the CAMARA API, served by a client of the Kubernetes API.

The portal stores nothing and decides nothing. Each call is made with the caller's own login.
"""
