"""Preparing audio: each recording is decoded once, a channel is chosen, and its speech is cut into pieces."""
