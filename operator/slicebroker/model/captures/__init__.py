"""From packet captures to the tables that models are trained on, and the sweep that makes them."""
