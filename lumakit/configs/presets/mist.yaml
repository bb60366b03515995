# Thin, uneven mist that lies low.
haze:
  absorption: 0.1
  scattering: 0.3
  blur: 4
  patchy: 0.7
  ground: 0.5
