"""Users' tables, read as people really save them.

`sources` turns a file or a DataFrame into a grid of text, `header` and `body` find the table in
that grid, and `parsing` turns its cells into numbers, durations and timestamps.
"""
