"""Sample-level simulation of simultaneous wireless information and power transfer."""
