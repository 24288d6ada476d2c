"""Connects `slicebroker.telemetry` to the leader's running slices and their statuses."""
