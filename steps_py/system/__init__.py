"""One recognizer: its settings, and the order of its steps in training and in recognition."""
