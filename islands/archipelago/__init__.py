"""Islands and their coordinator. Private: `islands` exports what is public."""

__all__: list[str] = []
