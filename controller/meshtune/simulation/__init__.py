"""Simulated air, a fleet of real agents on it, and fault injection."""
