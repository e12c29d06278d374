"""Sizes past which input is refused, before any memory is taken for it."""

# A link
MAX_SUBCHANNELS = 65_536
MAX_STREAMS_A_SUBCHANNEL = 64
MAX_SHARING_MOBILES = 256  # whose plan counts what each gets of all the others' power
MAX_SITES = 1024
MAX_ELEMENTS = 262_144  # of all the sites' arrays
MAX_ELEMENT_PATHS = 2**24  # mobiles times antennas times elements times frequencies
MAX_STEERING_WEIGHTS = 2**26  # mobiles times elements
MAX_POWER_W = 1e12  # keeps samples within single precision

# A run
MAX_FFT_SIZE = 65_536
MAX_FRAME_SAMPLES = 2**24
MAX_MOBILE_SAMPLES = 2**27  # mobiles times a frame's samples
MAX_SYMBOLS = 10**9  # OFDM data symbols
MAX_PAYLOAD_BYTES = 2**28
MAX_WORKERS = 256

# Sweeps and timelines
MAX_SWEEP_POINTS = 10_000
MAX_DRAWS = 10**8
MAX_SLOTS = 10**9
MAX_TRACE_VALUES = 2**23  # a timeline's slots times mobiles
MAX_CROSSINGS = 10**6  # of the energy stores' thresholds, in one slot
MAX_MOVING_PATHS = 2**16  # that fade over time

# Settings, tables and measured channels
MAX_SETTINGS_BYTES = 8 * 2**20
MAX_TABLE_ROWS = 262_144
MAX_RESPONSE_POINTS = 2**17  # with the next, keeps a resolved scenario within MAX_SETTINGS_BYTES
MAX_RESPONSE_VALUES = 2**18  # points times pairs of antennas, in both directions
MAX_TOUCHSTONE_BYTES = 64 * 2**20
MAX_PORTS = 1024  # of a Touchstone file

# Recordings
MAX_METADATA_BYTES = 32 * 2**20
MAX_ANNOTATIONS = 50_000
MAX_IQ_CHANNELS = 1024
MAX_ARCHIVE_MEMBERS = 10_000
MAX_SEGMENTS = 2**20  # of a GNU Radio recording
MAX_RESAMPLING_RATIO = 256
