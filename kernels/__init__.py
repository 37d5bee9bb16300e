"""Each hot path twice, behind `interface.Backend`: CUDA launched by CuPy, and NumPy with OpenCV.

`<name>.cu` is the CUDA source and `<name>.py` holds its host code and its CPU twin. All pixel
arithmetic is in integers, so the two agree to the bit.
"""
