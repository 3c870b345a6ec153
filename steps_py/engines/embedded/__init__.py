"""The engine that needs only pip: NumPy, Numba and kaldifst."""
