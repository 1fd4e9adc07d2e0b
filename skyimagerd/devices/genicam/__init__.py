"""Machine-vision cameras, through harvesters and the vendor's GenTL producer."""
