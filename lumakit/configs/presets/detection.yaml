# Prepares dark pictures for a face detector, not for the eye.
lowlight:
  method: single
  adaptive: square
  restraint: 0.25
  gamma: 0.6
  denoise: 0
