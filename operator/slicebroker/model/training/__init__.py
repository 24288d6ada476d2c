"""From tables of measurements to a calibrated model, and the figures that judge it."""
