"""Where islands live: in this process, or in Ray actors. Private: `islands` exports what is public."""

__all__: list[str] = []
