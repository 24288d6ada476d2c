"""Ties the kinds of target together: the plan for all of them, and the Enforcer that runs them."""
