# Wet or oily: darker, with bright, sharp glints.
material:
  lightness: 0.8
  saturation: 1.15
  gloss: 1.6
  passes:
    - {frequency: high, amplitude: high, sign: positive, gain: 3.2}
