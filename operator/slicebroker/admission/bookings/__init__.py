"""What is booked on a Substrate: each reservation, and what they add up to over time."""
