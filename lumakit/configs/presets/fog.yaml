# Thick, even fog.
haze:
  absorption: 0.9
  scattering: 1.9
  blur: 6
  patchy: 0.2
