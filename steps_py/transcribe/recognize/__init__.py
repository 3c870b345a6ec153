"""Finding the words to align when there is no transcript: by Whisper, or by our search of a grammar."""
