"""What is in the pixels: from the frames of a capture to an observation."""
