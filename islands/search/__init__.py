"""The search itself: a scheduler and its islands. It hands out points and takes values, and does no I/O."""
