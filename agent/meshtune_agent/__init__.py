"""The router side of meshtune."""

__version__ = "0.1.0"
