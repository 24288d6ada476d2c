"""The slices that run now. This package reads only what is committed, and never a draft."""
