"""The engine: solvers, batching and devices. It knows no statistics.

- `newton.py` and `lbfgs.py` maximise a function.
- `batching.py` runs a `Kernel` (`kernel.py`) over any number of sets. It cuts them into calls of the size that
  `chunks.py` chooses for the `devices.py` at hand. `dispatch.py` makes one call, with its arrays packed by
  `packing.py`, to a loop over chunks that `programs.py` compiles and `fusion.py` may speed up.
- `tracing.py` turns a user's function into a `Formula` that can be compared with others, by `fingerprints.py` and
  `closures.py`. `callbacks.py` handles its calls back into Python.
"""
