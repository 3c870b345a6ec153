"""MFCCs and their relatives: front ends that treat each frame's spectrum by itself."""
