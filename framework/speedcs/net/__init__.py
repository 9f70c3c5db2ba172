"""The wire protocol, hosts, their clients, and keys. Private."""
