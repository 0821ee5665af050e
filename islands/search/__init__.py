"""The search itself: islands and their coordinator. It hands out points and takes values, and does no I/O."""
