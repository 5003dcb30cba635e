"""How code is run: eagerly with NumPy or compiled by JAX, the cache of programs, and the kernel of derivatives."""
