"""The accuracy, from 0 to 10, that expert listeners would be expected to give to aligned speech."""
