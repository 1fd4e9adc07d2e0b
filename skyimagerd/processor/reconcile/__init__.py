"""What the light is, and which instrument is off by how much. Nothing else compares them."""
