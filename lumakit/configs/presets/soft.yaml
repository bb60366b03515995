# Gentle, with little added detail.
tonemap:
  detail: 0.2
  compression: 0.8
  contrast: 0.85
  saturation: 0.95
