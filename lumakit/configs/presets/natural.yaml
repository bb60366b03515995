# A believable, well-exposed picture. These are the defaults.
tonemap:
  detail: 1
  compression: 1
  contrast: 1
  saturation: 1
