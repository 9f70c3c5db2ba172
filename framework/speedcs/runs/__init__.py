"""Starting, watching, recording and resuming a run."""
