"""What users put under their own `jit`, `vmap` and `grad`."""
