"""The CAMARA Network Slice Booking API, version 0.2.0-rc.1, on top of the tenants' logic."""
