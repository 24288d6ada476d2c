"""`make chaos`: faults against the real operator, judged by a checker of its own."""
