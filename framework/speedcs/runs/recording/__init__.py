"""The run record on disk."""

# Kept apart from the database code, so that a host can name them without loading SQLite.
RUN_FILE, EXPERIMENT_FILE = "run.sqlite", "experiment.sqlite"
