sensor:
  bayer: GRBG
  bit_depth: 12
  dark_level: 40
state_dir: .
station:
  altitude: 491.0
  id: payerne
  latitude: 46.815
  longitude: 6.944
