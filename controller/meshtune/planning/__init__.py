"""Arrays in, plan out. No I/O and no asyncio."""
