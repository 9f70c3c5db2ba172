"""Parallel DEVS models, the kernel that steps them, and the coordinator. No I/O."""
