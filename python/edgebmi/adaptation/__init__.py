"""A trained model on a later day: its channels' health, masks, adapting and recalibration."""
