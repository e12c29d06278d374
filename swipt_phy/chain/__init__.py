"""The radios' settings and the channel's responses in; samples made; measurements out.

Nothing here can see a scenario, the power control or a prediction.
"""
