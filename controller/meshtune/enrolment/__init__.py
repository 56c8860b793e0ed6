"""Credentials and ready configs for a mesh: its certificate authority, broker, controller and routers."""

from pathlib import Path

CONFIG_DIR = Path("/etc/meshtune")
