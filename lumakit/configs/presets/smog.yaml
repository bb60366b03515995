# Brown city air.
haze:
  absorption: 1.0
  scattering: 0.5
  blur: 4
  airlight: b5a58a
