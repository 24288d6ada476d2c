"""Decides whether an area on the Earth lies within the network's coverage."""

import math
from typing import NamedTuple

_EARTH_RADIUS = 6_371_000  # metres
_LARGEST_RADIUS = 5_000_000  # under a quarter of the way round, so that a circle is convex


class Coverage(NamedTuple):
    """A circle in which the network serves devices."""

    latitude: float
    longitude: float
    radius: float  # metres

    @staticmethod
    def parse(text: str) -> "Coverage":
        """Read a latitude, a longitude and a radius with commas between them. Raises ValueError."""
        try:
            latitude, longitude, radius = map(float, text.split(","))
        except ValueError:
            latitude = longitude = radius = math.nan
        if not (abs(latitude) <= 90 and abs(longitude) <= 180 and 0 < radius <= _LARGEST_RADIUS):
            raise ValueError(
                f"{text[:60]!r} is not a latitude, a longitude and a radius in metres, such as "
                "43.47,-80.54,800"
            )
        return Coverage(latitude, longitude, radius)

    def holds(self, latitude: float, longitude: float, radius: float = 0) -> bool:
        """Return True if a point, or a circle around it, lies wholly inside."""
        own, other = math.radians(self.latitude), math.radians(latitude)
        across = math.sin(math.radians(longitude - self.longitude) / 2) ** 2
        haversine = math.sin((other - own) / 2) ** 2 + math.cos(own) * math.cos(other) * across
        distance = 2 * _EARTH_RADIUS * math.asin(min(math.sqrt(haversine), 1))
        return distance + radius <= self.radius
