"""Sizes past which input is refused, before any memory is taken for it."""

MAX_SUBCHANNELS = 65_536
MAX_ELEMENTS = 262_144
MAX_FFT_SIZE = 65_536
MAX_FRAME_SAMPLES = 2**24
MAX_SYMBOLS = 10**9
MAX_SWEEP_POINTS = 10_000
MAX_DRAWS = 10**8
MAX_WORKERS = 256
MAX_SETTINGS_BYTES = 8 * 2**20
MAX_METADATA_BYTES = 32 * 2**20
MAX_ANNOTATIONS = 50_000
MAX_IQ_CHANNELS = 1024
MAX_ARCHIVE_MEMBERS = 10_000
MAX_SEGMENTS = 2**20  # of a GNU Radio recording
MAX_RESAMPLING_RATIO = 256
MAX_STEERING_WEIGHTS = 2**26  # mobiles times elements
MAX_MOBILE_SAMPLES = 2**27  # mobiles times a frame's samples
MAX_PAYLOAD_BYTES = 2**28
MAX_TABLE_ROWS = 262_144
MAX_POWER_W = 1e12  # keeps samples within single precision
MAX_RESPONSE_POINTS = 2**17  # with the next, keeps a resolved scenario within MAX_SETTINGS_BYTES
MAX_RESPONSE_VALUES = 2**18  # points times pairs of antennas, in both directions
MAX_TOUCHSTONE_BYTES = 64 * 2**20
MAX_PORTS = 1024
