"""The cache of compiled kernels, which the CEC functions share."""

from islands.support.kernel_cache import cached

__all__ = ["cached"]
