"""Real servers to try slicebroker on, and labelled stand-ins where none can run."""
