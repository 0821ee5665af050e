"""Local searches: gradient descents, a coordinate search and a discrete neighbourhood search."""
