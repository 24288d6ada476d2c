"""Making pods and switches match the reservations that are active now."""
