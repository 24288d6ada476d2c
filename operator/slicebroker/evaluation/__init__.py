"""The paper's experiments, run through the operator's own decision code."""
