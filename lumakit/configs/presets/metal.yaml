# Grey and polished, with deep reflections.
material:
  saturation: 0.2
  gloss: 1.5
  passes:
    - {frequency: low, gain: 2.6}
    - {frequency: high, amplitude: low, gain: 0.6}
