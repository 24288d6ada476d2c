"""Reads from Prometheus what slices really get, judges that by their SLAs, and boosts them."""
