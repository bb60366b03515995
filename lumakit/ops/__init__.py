"""The photography: arrays and parameters in, arrays out."""
