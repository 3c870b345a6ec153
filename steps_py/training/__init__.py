"""What follows an engine's training: MMI, adapting to new speakers, retraining and truncating."""
