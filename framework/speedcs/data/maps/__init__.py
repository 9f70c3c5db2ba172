"""Map files, which turn one model's messages into another's."""

from speedcs.data.maps.map import Map
from speedcs.data.maps.parse import load_map, parse_map

__all__ = ["Map", "load_map", "parse_map"]
