"""Chooses and applies Wi-Fi backhaul channels. docs/python.md lists what is public."""

from meshtune_agent import __version__

__all__ = ["__version__"]
