"""The `meshtune` command."""
