# White, billowing and soft.
haze:
  absorption: 0.1
  scattering: 0.7
  blur: 22
  patchy: 1.1
  drift: 0.08
  airlight: ececec
