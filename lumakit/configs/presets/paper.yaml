# The published settings of each method.
lowlight:
  method: fusion
  adaptive: tan
  restraint: [0.03, 0.1, 2.0]
  gamma: [0.7, 0.8, 0.5]
  detail: 2
  denoise: 0
