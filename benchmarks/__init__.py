"""Timings. They are reported, and only a wrong answer fails a run."""
