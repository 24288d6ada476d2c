"""`make core-check`: the chart's operator and agent on a real Open5GS, with real UEs."""
