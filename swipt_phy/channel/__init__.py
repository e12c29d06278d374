"""Scenario and draw in, one frozen `Channel` out: who owns which subcarriers, and every response."""

from swipt_phy.channel.channel import Channel, at_draw, draw_channel, draw_gains, draw_stacks
from swipt_phy.channel.layout import equal_frames, frame_layout

__all__ = ["Channel", "at_draw", "draw_channel", "draw_gains", "draw_stacks", "equal_frames", "frame_layout"]
