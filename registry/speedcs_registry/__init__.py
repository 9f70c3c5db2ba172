"""The naming service. Start it with `speedcs registry`."""
