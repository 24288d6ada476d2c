"""An upgrade from each earlier release to the working tree, and back, with slices alive."""
