"""Limits on input, far above real use. Anything past them is refused at once."""

FILE_BYTES = 256 * 1024
NESTING = 16
VALUES = 50_000  # in a site file, with every alias written out
LANES = 32
EDGE_POINTS = 64
CALIBRATION_POINTS = 256
ID_LENGTH = 64
FRAME_SIDE_PX = 8192
INTERVAL_S = 86_400
MODEL_BYTES = 2 * 1024**2
TRUTH_BYTES = 1024**2
PICTURE_BYTES = 64 * 1024**2
