"""The plug-in package that `speedcs new` writes."""
