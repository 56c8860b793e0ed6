"""One small interface to a radio, and its back ends."""
