"""The search behind the interfaces of other libraries, which are optional."""
