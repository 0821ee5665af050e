"""The inner interface: all that `experiments` takes from `islands`, besides the public names. It is not for users.

It has parts, so that a command loads only what it needs: `basics` loads no library, `options` loads NumPy, `runs` loads
the search, and `tracking` loads the observers. `kernels` is for `problems`.
"""
