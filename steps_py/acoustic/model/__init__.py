"""What scores a frame: GMMs, HMMs, context trees, and the transforms that are estimated for them."""
