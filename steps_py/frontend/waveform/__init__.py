"""Measuring and changing a voice in its waveform: resampling, pitch, formants and duration."""
