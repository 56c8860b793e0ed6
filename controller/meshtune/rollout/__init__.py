"""Step ordering and the rollout state machine. No I/O and no clock."""
