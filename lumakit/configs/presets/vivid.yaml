# Strong detail and colour.
tonemap:
  detail: 1.8
  compression: 1.2
  contrast: 1.1
  saturation: 1.2
